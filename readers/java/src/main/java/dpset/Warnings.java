package dpset;

/** Where the library's warnings go: the platform's logger named "dpset". */
final class Warnings {
  private static final System.Logger LOG = System.getLogger("dpset");

  private Warnings() {}

  static void log(String message) {
    LOG.log(System.Logger.Level.WARNING, "dpset: " + message);
  }
}

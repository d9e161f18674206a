package dpset;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.math.BigDecimal;
import java.nio.ByteBuffer;
import java.nio.charset.CharacterCodingException;
import java.util.Arrays;
import java.util.HashSet;
import java.util.Locale;
import java.util.Set;
import java.util.function.UnaryOperator;

/**
 * The SQL functions, for any engine: those that look a user up in an export, and those that are
 * given a record. Null in gives null out. One thread at a time may use it.
 */
public final class SqlFunctions {
  /**
   * What an engine's configuration says, with null for what it does not. The key is there only by
   * reference, so it is in no SQL text and no plan.
   *
   * @param prefix what the settings' names begin with
   * @param keyFile the path of the key's file on every worker
   * @param keyEnv the name of a variable that holds the key on every worker
   * @param trim "true" or "false": whether the store's ids were trimmed
   * @param export the path on every worker of the export that lookups read
   */
  public record Settings(String prefix, String keyFile, String keyEnv, String trim, String export) {
    /** Settings with no export. */
    public Settings(String prefix, String keyFile, String keyEnv, String trim) {
      this(prefix, keyFile, keyEnv, trim, null);
    }

    /** Looks the settings up. An empty value counts as none, so that one can be taken back. */
    public static Settings of(String prefix, UnaryOperator<String> configuration) {
      UnaryOperator<String> value = name -> Ids.TRIMMED.clean(configuration.apply(prefix + name));
      return new Settings(
          prefix,
          value.apply("key_file"),
          value.apply("key_env"),
          value.apply("trim"),
          value.apply("export"));
    }
  }

  // A stream runs for long, and must notice an export from which users were erased.
  private static final long NANOS_BETWEEN_CHECKS = 1_000_000_000;

  private final Settings settings;
  private final MasterKey key;
  private final Ids ids; // Null where the settings do not say.
  private final Set<String> warned = new HashSet<>();
  // A join gives a user's rows one after another, so a record that repeats is checked once.
  private byte[] lastEncoding;
  private PrivateSet lastSet;
  private Export export;
  private long exportCheckedAt;

  public SqlFunctions(Settings settings) throws RefusedException {
    this.settings = settings;
    this.key = keyOf(settings);
    this.ids = idsOf(settings);
  }

  public Settings settings() {
    return settings;
  }

  /** Whether the record has the item, which is text, bytes or a whole number. */
  public Boolean contains(byte[] encoding, Object item) throws RefusedException {
    byte[] id = encoding == null ? null : idOf(item);
    return id == null ? null : open(encoding).contains(id);
  }

  /** The bytes of a record that an engine gives as bytes or as base64 text. */
  public static byte[] bytesOf(Object encoding) throws RefusedException {
    if (encoding instanceof String text) {
      return Base64Text.decode(text);
    }
    if (encoding == null || encoding instanceof byte[]) {
      return (byte[]) encoding;
    }
    throw new RefusedException("give a record as bytes or base64, and before the item");
  }

  /** The debiased answer, whose mean is 1 if the user has the item and 0 if not. */
  public Double estimate(byte[] encoding, Object item) throws RefusedException {
    Boolean answer = contains(encoding, item);
    return answer == null ? null : debiased(answer, lastSet);
  }

  /** Whether the user has the item, by the export that the settings name. */
  public Boolean lookup(Object user, Object item) throws RefusedException {
    PrivateSet set = setOf(user);
    byte[] id = idOf(item);
    return set == null || id == null ? null : set.contains(id);
  }

  /** The debiased answer of {@link #lookup}. */
  public Double lookupEstimate(Object user, Object item) throws RefusedException {
    PrivateSet set = setOf(user);
    byte[] id = idOf(item);
    return set == null || id == null ? null : debiased(set.contains(id), set);
  }

  /** The user's set, or null if the id is missing or the export has no record for it. */
  private PrivateSet setOf(Object user) throws RefusedException {
    Export current = export();
    byte[] id = idOf(user instanceof byte[] bytes ? textOf(bytes) : user);
    return id == null ? null : current.setOf(new String(id, UTF_8)).orElse(null);
  }

  private Export export() throws RefusedException {
    if (export == null || System.nanoTime() - exportCheckedAt > NANOS_BETWEEN_CHECKS) {
      String setting = settings.prefix() + "export";
      if (settings.export() == null) {
        throw new RefusedException(
            "set " + setting + " to the path of a file from `dpset export --format delimited`");
      }
      export = SharedExport.current(settings.export(), key, setting);
      exportCheckedAt = System.nanoTime();
    }
    return export;
  }

  private static String textOf(byte[] user) throws RefusedException {
    try {
      return UTF_8.newDecoder().decode(ByteBuffer.wrap(user)).toString();
    } catch (CharacterCodingException e) {
      throw new RefusedException("a user id is not valid UTF-8; pass it as text");
    }
  }

  private double debiased(boolean answer, PrivateSet set) throws RefusedException {
    double falsePositives = set.falsePositiveRate();
    double signal = 1 - falsePositives - set.record().getFalseNegativeRate();
    if (signal <= 0) {
      throw new RefusedException("the record answers by a coin toss, so nothing can be estimated");
    }
    if (set.record().getVersion() > 1 && set.record().getTruncates()) {
      warnOnce("the records' plan truncates large sets, so estimates are too low");
    }
    return ((answer ? 1 : 0) - falsePositives) * (1 / signal);
  }

  private PrivateSet open(byte[] encoding) throws RefusedException {
    if (!Arrays.equals(encoding, lastEncoding)) {
      PrivateSet set = PrivateSet.parse(encoding, key);
      if (Pools.of(set.record()) > 0) {
        throw new RefusedException(
            "the record is pooled (format version 3), so a join on user ids finds nothing; "
                + "use dpset_lookup(user, item)");
      }
      lastSet = set;
      lastEncoding = encoding.clone(); // An engine may reuse its array.
    }
    return lastSet;
  }

  /** An id's bytes, or null if it is missing. */
  private byte[] idOf(Object item) throws RefusedException {
    if (item == null) {
      return null;
    }
    if (item instanceof String text) {
      if (ids == null) {
        warnOfSpaces(text);
      }
      String cleaned = ids == null ? text : ids.clean(text);
      return cleaned == null ? null : Ids.utf8(cleaned);
    }
    if (item instanceof byte[] bytes) {
      String text = new String(bytes, UTF_8);
      if (ids != Ids.EXACT && Arrays.equals(text.getBytes(UTF_8), bytes)) {
        warnOfSpaces(text);
      }
      return ids == Ids.TRIMMED && bytes.length == 0 ? null : bytes;
    }
    if (item instanceof Number number) {
      return Double.isNaN(number.doubleValue()) ? null : Ids.utf8(decimalText(number));
    }
    throw new RefusedException(
        "an id is text, bytes or an integer, not %s; cast it"
            .formatted(item.getClass().getSimpleName()));
  }

  private static String decimalText(Number number) throws RefusedException {
    if (number instanceof BigDecimal decimal) {
      if (decimal.stripTrailingZeros().scale() <= 0) {
        return decimal.toBigInteger().toString();
      }
    } else if (number instanceof Double || number instanceof Float) {
      double value = number.doubleValue();
      if (value % 1 == 0 && Math.abs(value) < (number instanceof Float ? 0x1p24 : 0x1p53)) {
        return Long.toString((long) value);
      }
    } else {
      return number.toString();
    }
    throw new RefusedException(
        "an id is a number with a fraction, or a float too large to be exact; "
            + "store the ids as integers or text");
  }

  private void warnOfSpaces(String item) {
    if (!Ids.hasSpacesAround(item)) {
      return;
    }
    warnOnce(
        ids == null
            ? "an id has spaces around it, and was taken exactly. If the store's ids were "
                + "trimmed, such answers are wrong: set %strim to true. Otherwise set it to false"
                    .formatted(settings.prefix())
            : "an id is bytes with spaces around it, and was not trimmed; cast text to a string");
  }

  private void warnOnce(String message) {
    if (warned.add(message)) {
      Warnings.log(message);
    }
  }

  private static MasterKey keyOf(Settings settings) throws RefusedException {
    String prefix = settings.prefix();
    if (settings.keyFile() != null && settings.keyEnv() != null) {
      throw new RefusedException("set %1$skey_file or %1$skey_env, not both".formatted(prefix));
    }
    if (settings.keyFile() != null) {
      return MasterKey.read(settings.keyFile(), prefix + "key_file");
    }
    if (settings.keyEnv() == null) {
      return MasterKey.NONE;
    }
    String text = System.getenv(settings.keyEnv());
    if (text == null) {
      // The name stays out of the message, since someone may have given the key in its place.
      throw new RefusedException(prefix + "key_env must name a variable that every worker has");
    }
    return MasterKey.parse(text);
  }

  private static Ids idsOf(Settings settings) throws RefusedException {
    if (settings.trim() == null) {
      return null;
    }
    return switch (settings.trim().toLowerCase(Locale.ROOT)) {
      case "true" -> Ids.TRIMMED;
      case "false" -> Ids.EXACT;
      default -> throw new RefusedException(settings.prefix() + "trim must be true or false");
    };
  }
}

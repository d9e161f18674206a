import dpset.MasterKey;
import dpset.PrivateSet;
import dpset.RefusedException;
import java.io.IOException;
import java.nio.file.Path;
import java.util.HexFormat;

/** Java's side of verdicts.py. */
class Verdicts {
  public static void main(String[] args) throws IOException {
    for (String line : new String(System.in.readAllBytes()).lines().toList()) {
      String[] parts = line.split(",", 2);
      System.out.println(verdict(HexFormat.of().parseHex(parts[0]), parts[1]));
    }
  }

  static String verdict(byte[] record, String keyFile) throws IOException {
    PrivateSet set;
    try {
      MasterKey key = keyFile.isEmpty() ? MasterKey.NONE : MasterKey.read(Path.of(keyFile));
      set = PrivateSet.parse(record, key);
    } catch (RefusedException e) {
      return "refused";
    }
    try {
      set = set.record().getVersion() == 3 ? set.forUser("ada") : set;
    } catch (IllegalArgumentException e) {
      return "refused";
    }
    StringBuilder digits = new StringBuilder();
    for (int item = 0; item < 20; item++) {
      digits.append(set.contains(item) ? 1 : 0);
    }
    return digits.toString();
  }
}

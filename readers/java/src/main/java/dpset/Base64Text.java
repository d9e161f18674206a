package dpset;

import java.util.Base64;
import java.util.regex.Pattern;

/** Reads base64 as databases and shell tools print it: in either alphabet, wrapped or not. */
final class Base64Text {
  // The text output of MySQL and PostgreSQL spells a line end as a backslash and a letter.
  private static final Pattern WRAPPING = Pattern.compile("[\\s\\p{Z}\\ufeff]|\\\\[nr]");

  private Base64Text() {}

  static byte[] decode(String text) throws RefusedException {
    String digits = WRAPPING.matcher(text).replaceAll("").replaceFirst("==?$", "");
    try {
      return Base64.getDecoder().decode(digits.replace('-', '+').replace('_', '/'));
    } catch (IllegalArgumentException e) {
      throw new RefusedException(
          "the text is not base64; give a record as bytes or base64, and before the item");
    }
  }
}

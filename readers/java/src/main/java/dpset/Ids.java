package dpset;

import static java.nio.charset.StandardCharsets.UTF_8;

/** How a release's user ids and items were cleaned. Its queries must be cleaned alike. */
public enum Ids {
  /** Taken as they were given. */
  EXACT,
  /** Without the spaces around them, as {@code dpset encode} reads them by default. */
  TRIMMED;

  // The list in docs/design/format.md. String.strip takes other characters.
  private static final String SPACES =
      "\t\n\013\f\r \u0085\u00a0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008"
          + "\u2009\u200a\u2028\u2029\u202f\u205f\u3000\ufeff";

  /** The id to ask about, or null if it is missing: null, or nothing but spaces to trim. */
  public String clean(String id) {
    if (this == EXACT || id == null) {
      return id;
    }
    int from = 0;
    int to = id.length();
    while (from < to && isSpace(id.charAt(from))) {
      from++;
    }
    while (from < to && isSpace(id.charAt(to - 1))) {
      to--;
    }
    return from == to ? null : id.substring(from, to);
  }

  static boolean hasSpacesAround(String id) {
    return !id.isEmpty() && !id.equals(TRIMMED.clean(id));
  }

  static byte[] utf8(String id) {
    // getBytes would write '?' for such a character, and so ask about another id.
    if (id.codePoints().anyMatch(c -> Character.getType(c) == Character.SURROGATE)) {
      throw new IllegalArgumentException("an id has an unpaired surrogate; pass its bytes");
    }
    return id.getBytes(UTF_8);
  }

  private static boolean isSpace(char character) {
    return SPACES.indexOf(character) >= 0;
  }
}

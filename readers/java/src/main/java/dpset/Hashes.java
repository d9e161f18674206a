package dpset;

import org.apache.commons.codec.digest.Blake3;

/** The two modes of BLAKE3, under the names that docs/design/format.md gives them. */
final class Hashes {
  private Hashes() {}

  static byte[] plain(byte[] message, int length) {
    return Blake3.initHash().update(message).doFinalize(length);
  }

  static byte[] keyed(byte[] key, byte[] message, int length) {
    return Blake3.initKeyedHash(key).update(message).doFinalize(length);
  }
}

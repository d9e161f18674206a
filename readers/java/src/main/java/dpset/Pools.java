package dpset;

import dpset.proto.SetEncoding;
import java.util.zip.CRC32;

/** Format version 3, where a record holds the (user, item) pairs of many users. */
final class Pools {
  static final int VERSION = 3;

  private Pools() {}

  /** The number of pools in a record's release, or 0 if the record is one user's. */
  static int of(SetEncoding record) {
    return record.getVersion() == VERSION ? record.getPools() : 0;
  }

  /** The {@code user} field of the record that answers for a user. */
  static String owner(String user, int pools) {
    if (pools == 0) {
      return user;
    }
    CRC32 crc = new CRC32();
    crc.update(Ids.utf8(user));
    return Long.toString(crc.getValue() * pools >>> 32);
  }

  static byte[] pairDigest(byte[] digest, byte[] user) {
    return Hashes.plain(Bytes.buffer(16 + user.length).put(digest).put(user).array(), 16);
  }
}

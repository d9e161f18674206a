package dpset;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.US_ASCII;

import dpset.proto.SetEncoding;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HexFormat;

/** The secret that a keyed record needs before it answers. */
public final class MasterKey {
  /** No key: for open records. */
  public static final MasterKey NONE =
      new MasterKey("dpset-beam open master key, v1..".getBytes(US_ASCII), 0);

  private static final byte[] ID_MESSAGE = "\u00ffkey id".getBytes(ISO_8859_1);

  private final byte[] secret;
  private final int id;

  private MasterKey(byte[] secret, int id) {
    this.secret = secret;
    this.id = id;
  }

  /** Reads a file from {@code dpset keygen}. */
  public static MasterKey read(Path file) throws IOException {
    // Every byte is a character in this charset, so a binary file gets parse's message.
    return parse(Files.readString(file, ISO_8859_1));
  }

  /** Parses the text of a key file. */
  public static MasterKey parse(String text) throws RefusedException {
    String digits = text.strip();
    if (!digits.matches("[0-9a-fA-F]{64}")) {
      throw new RefusedException("a key is 64 hex digits; give a file from `dpset keygen`");
    }
    byte[] secret = HexFormat.of().parseHex(digits);
    int id = (int) Bytes.number(Hashes.keyed(secret, ID_MESSAGE, 4), 0, 4);
    return new MasterKey(secret, id == 0 ? 1 : id);
  }

  /** The key of one record's hash function, if this is the master key that the record names. */
  byte[] rowKey(SetEncoding record) throws RefusedException {
    if (record.getKeyId() != id) {
      throw new RefusedException(mismatch(record.getKeyId()));
    }
    byte[] userKey = Hashes.keyed(secret, record.getUserBytes().toByteArray(), 32);
    byte[] message =
        Bytes.buffer(10)
            .put((byte) record.getVersion())
            .put((byte) record.getMechanismValue())
            .putLong(record.getSalt())
            .array();
    return Hashes.keyed(userKey, message, 32);
  }

  private String mismatch(int needed) {
    if (needed == 0) {
      return "the record is open, but a key was given; leave the key out";
    }
    String given = id == 0 ? "none" : "the key %08x".formatted(id);
    return "the record needs the key %08x, but %s was given".formatted(needed, given);
  }
}

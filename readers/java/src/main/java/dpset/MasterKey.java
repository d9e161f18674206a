package dpset;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.nio.charset.StandardCharsets.UTF_16;
import static java.nio.charset.StandardCharsets.UTF_8;

import dpset.proto.SetEncoding;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.util.Base64;
import java.util.HexFormat;
import java.util.Objects;

/** The secret that a keyed record needs before it answers. */
public final class MasterKey {
  /** No key: for open records. */
  public static final MasterKey NONE =
      new MasterKey("dpset-beam open master key, v1..".getBytes(US_ASCII), 0);

  private static final byte[] ID_MESSAGE = "\u00ffkey id".getBytes(ISO_8859_1);
  private static final int KEY_BYTES = 32;
  private static final int LONGEST_FILE = 1024;

  private final byte[] secret;
  private final int id;

  private MasterKey(byte[] secret, int id) {
    this.secret = secret;
    this.id = id;
  }

  /** Reads a file from {@code dpset keygen}, or one that holds the key as base64 or raw bytes. */
  public static MasterKey read(Path file) throws IOException {
    byte[] stored;
    try (InputStream in = Files.newInputStream(file)) {
      stored = in.readNBytes(LONGEST_FILE);
    }
    String bytes = new String(stored, ISO_8859_1);
    // Short text, such as a pass phrase or half of a hex key, is no raw key.
    if (stored.length == KEY_BYTES && !bytes.matches("[\\s -~]*")) {
      return of(stored);
    }
    boolean isUtf16 = bytes.startsWith("\u00ff\u00fe") || bytes.startsWith("\u00fe\u00ff");
    return parse(new String(stored, isUtf16 ? UTF_16 : UTF_8));
  }

  /** Reads a file whose name stays out of the message, since it may be the key given by mistake. */
  static MasterKey read(String file, String role) throws RefusedException {
    try {
      return read(Path.of(file));
    } catch (RefusedException e) {
      throw e;
    } catch (IOException | InvalidPathException e) {
      throw new RefusedException(
          role + " cannot be read; give the path of a file from `dpset keygen`, on this machine");
    }
  }

  /** Parses the text of a key file: 64 hex digits, or 44 characters of base64. */
  public static MasterKey parse(String text) throws RefusedException {
    String digits = Objects.toString(Ids.TRIMMED.clean(text), "").strip();
    if (digits.matches("[0-9a-fA-F]{64}")) {
      return of(HexFormat.of().parseHex(digits));
    }
    if (digits.matches("[A-Za-z0-9+/_-]{43}=")) {
      return of(Base64.getDecoder().decode(digits.replace('-', '+').replace('_', '/')));
    }
    throw new RefusedException(
        "a key is 64 hex digits, 44 characters of base64 or 32 raw bytes; "
            + "give a file from `dpset keygen`");
  }

  private static MasterKey of(byte[] secret) {
    int id = (int) Bytes.number(Hashes.keyed(secret, ID_MESSAGE, 4), 0, 4);
    return new MasterKey(secret, id == 0 ? 1 : id);
  }

  /** The public number by which records name this key, or 0 for no key. */
  int id() {
    return id;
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

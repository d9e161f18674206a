package dpset;

import dpset.proto.SetEncoding;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Map;

/**
 * A checked record, ready for queries. It is immutable, so threads may share it.
 *
 * <p>Answers are wrong at the rates that the record states, and asking again gives the same answer.
 * Items are taken exactly: see {@link Ids} and {@link Export} for a store whose ids were trimmed. A
 * pooled record answers only through {@link #forUser}.
 */
public final class PrivateSet {
  private final SetEncoding record;
  private final byte[] rowKey;
  private final Solution solution;
  // Whom a pool is asked about. Null until that is said, and for the record of one user.
  private final byte[] member;

  /**
   * Checks a record, and that the key is its own. Given the record's bytes, prefer {@link #parse},
   * which also sees the numbers that protobuf's parser cuts to 32 bits.
   *
   * @param key {@link MasterKey#NONE} for an open record
   */
  public PrivateSet(SetEncoding record, MasterKey key) throws RefusedException {
    Checks.check(record);
    byte[] bytes = record.getSolution().toByteArray();
    this.record = record;
    this.rowKey = key.rowKey(record);
    this.solution =
        switch (record.getMechanism()) {
          case VANDERMONDE -> new Vandermonde(bytes, rowKey);
          case LAYERS -> Band.ofLayers(bytes, record.getBits(), record.getAccept());
          default -> Band.ofOneLayer(bytes, record.getBits());
        };
    this.member = null;
  }

  private PrivateSet(PrivateSet pool, byte[] member) {
    this.record = pool.record;
    this.rowKey = pool.rowKey;
    this.solution = pool.solution;
    this.member = member;
  }

  /** Checks a serialized record, such as a store's {@code encoding}, and its key. */
  public static PrivateSet parse(byte[] encoding, MasterKey key) throws RefusedException {
    String fault = "the record is malformed: it is cut short, or is no SetEncoding message";
    return new PrivateSet(Wire.parse(encoding, fault), key);
  }

  /** Checks a record that is given as base64, which may be wrapped into lines. */
  public static PrivateSet parseBase64(String encoding, MasterKey key) throws RefusedException {
    return parse(Base64Text.decode(encoding), key);
  }

  /**
   * Loads all of a file from {@code dpset export --format delimited}, by user. A pooled export
   * lists no users, so only {@link Export#read} takes one.
   */
  public static Map<String, PrivateSet> readExport(Path file, MasterKey key) throws IOException {
    return Export.read(file, key, Ids.EXACT).byUser();
  }

  /**
   * The record, which has the user id, ε and the false-negative rate. Its {@code truncates} means
   * nothing in version 1.
   */
  public SetEncoding record() {
    return record;
  }

  /** The chance that an item outside the set answers yes. */
  public double falsePositiveRate() {
    return (double) record.getAccept() / Checks.possibleReadings(record);
  }

  /**
   * The set of one user of a pool, or this set if it is that user's own.
   *
   * @throws IllegalArgumentException if another record answers for the user
   */
  public PrivateSet forUser(String user) {
    int pools = Pools.of(record);
    if (!Pools.owner(user, pools).equals(record.getUser())) {
      throw new IllegalArgumentException(
          "the user belongs to another " + (pools > 0 ? "pool" : "record"));
    }
    return pools > 0 ? new PrivateSet(this, Ids.utf8(user)) : this;
  }

  /** Answers for an item of any bytes. */
  public boolean contains(byte[] item) {
    requireUser();
    return item != null && solution.readsBelow(record.getAccept(), hashed(item));
  }

  /**
   * Answers for the item that is this text's UTF-8. A missing item, which is the null that {@link
   * Ids#clean} gives, is in no set.
   */
  public boolean contains(String item) {
    return contains(item == null ? null : Ids.utf8(item));
  }

  /** Answers for the item that is this number's decimal text. */
  public boolean contains(long item) {
    return contains(Long.toString(item));
  }

  long reading(byte[] item) {
    return solution.reading(hashed(item));
  }

  private void requireUser() {
    if (member == null && Pools.of(record) > 0) {
      throw new IllegalStateException(
          "the record is pooled, so it cannot answer without a user; call forUser first");
    }
  }

  private byte[] hashed(byte[] item) {
    byte[] digest = Hashes.plain(item, 16);
    return Hashes.keyed(rowKey, member == null ? digest : Pools.pairDigest(digest, member), 48);
  }
}

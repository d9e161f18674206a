package dpset;

import java.io.BufferedInputStream;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Optional;
import java.util.function.Consumer;

/** All of an export, pooled or not, which cleans the ids of each query. Threads may share it. */
public final class Export {
  private static final String BROKEN = "the file is cut short, damaged or not a delimited export";

  // By each record's `user` field, which in a pool is its index.
  private final Map<String, PrivateSet> sets = new LinkedHashMap<>();
  private final Ids ids;
  private final int pools;

  private Export(InputStream in, MasterKey key, Ids ids, Consumer<String> warn) throws IOException {
    int firstPools = 0;
    try {
      for (byte[] encoding; (encoding = next(in)) != null; ) {
        PrivateSet set = new PrivateSet(Wire.parse(encoding, BROKEN), key);
        if (sets.isEmpty()) {
          firstPools = Pools.of(set.record());
        } else if (Pools.of(set.record()) != firstPools) {
          throw new RefusedException("its pools differ from the first's; read each export alone");
        }
        if (sets.putIfAbsent(set.record().getUser(), set) != null) {
          throw new RefusedException("its user already has a record; read each export by itself");
        }
      }
      if (sets.size() < firstPools) {
        throw new RefusedException(
            "the file ends, and lacks some of its %d pools; copy it again".formatted(firstPools));
      }
    } catch (RefusedException e) {
      throw new RefusedException("record %d: %s".formatted(sets.size() + 1, e.getMessage()));
    }
    if (sets.isEmpty()) {
      warn.accept("the export is empty, so no user has a record; check that it was copied whole");
    }
    this.ids = ids;
    this.pools = firstPools;
  }

  /**
   * Loads a file from {@code dpset export --format delimited}. An empty one logs a warning.
   *
   * @param ids how the store's ids were cleaned, which its manifest says and an export does not
   */
  public static Export read(Path file, MasterKey key, Ids ids) throws IOException {
    return read(file, key, ids, Warnings::log);
  }

  static Export read(Path file, MasterKey key, Ids ids, Consumer<String> warn) throws IOException {
    if (Files.isDirectory(file)) {
      throw new RefusedException(file + " is a directory; run `dpset export --format delimited`");
    }
    try (InputStream in = new BufferedInputStream(Files.newInputStream(file))) {
      return new Export(in, key, ids, warn);
    } catch (RefusedException e) {
      throw new RefusedException(file + ", " + e.getMessage());
    }
  }

  /** Loads an export that is given as base64, which may be wrapped into lines. */
  public static Export parseBase64(String export, MasterKey key, Ids ids) throws IOException {
    return new Export(new ByteArrayInputStream(Base64Text.decode(export)), key, ids, Warnings::log);
  }

  /**
   * The answer, or nothing for a user with no record or an id that is null or that trimming leaves
   * empty. In a pooled export every user has a record.
   */
  public Optional<Boolean> contains(String user, String item) {
    String asker = ids.clean(user);
    String asked = ids.clean(item);
    if (asker == null || asked == null) {
      return Optional.empty();
    }
    return setOf(asker).map(set -> set.contains(asked));
  }

  /** The set of a user whose id is already cleaned. */
  Optional<PrivateSet> setOf(String user) {
    return Optional.ofNullable(sets.get(Pools.owner(user, pools))).map(set -> set.forUser(user));
  }

  Map<String, PrivateSet> byUser() throws RefusedException {
    if (pools > 0) {
      throw new RefusedException("the export is pooled, so it lists no users; use Export.read");
    }
    return sets;
  }

  /** The next record's bytes, or null at the end. */
  private static byte[] next(InputStream in) throws IOException {
    in.mark(Bytes.SHORT_VARINT);
    ByteBuffer head = ByteBuffer.wrap(in.readNBytes(Bytes.SHORT_VARINT));
    if (!head.hasRemaining()) {
      return null;
    }
    long length =
        Bytes.varint(head, Bytes.SHORT_VARINT).orElseThrow(() -> new RefusedException(BROKEN));
    in.reset();
    in.skipNBytes(head.position());
    byte[] encoding = in.readNBytes((int) Math.min(length, Integer.MAX_VALUE));
    if (encoding.length != length) {
      throw new RefusedException(BROKEN);
    }
    return encoding;
  }
}

package dpset;

import dpset.proto.SetEncoding;
import java.nio.ByteBuffer;
import java.util.zip.CRC32;

/** What makes a record valid: its version, then its checksum, then each value. */
final class Checks {
  private static final int MAX_USER_BYTES = 16_383;
  private static final int MAX_BAND_BITS = 16;
  private static final int MAX_LAYERS_BITS = 32;
  private static final int MAX_COEFFICIENTS = 1 << 24;
  private static final int MAX_POOLS = 1 << 20;

  private Checks() {}

  static void check(SetEncoding record) throws RefusedException {
    checkVersion(Integer.toUnsignedLong(record.getVersion()));
    if (record.getChecksum() != checksum(record)) {
      throw new RefusedException("the record's checksum is wrong; it is damaged, so copy it again");
    }
    float rate = record.getFalseNegativeRate();
    require(record.getUserBytes().size() <= MAX_USER_BYTES, "user");
    require(Float.isFinite(record.getEpsilon()) && record.getEpsilon() >= 0, "epsilon");
    require(rate >= 0 && rate <= 1, "false_negative_rate");
    checkShape(record);
    // Java shows an unsigned value with its top bit set as negative, which fails here too.
    require(record.getAccept() >= 1 && record.getAccept() < possibleReadings(record), "accept");
    if (record.getVersion() == Pools.VERSION) {
      checkPool(record);
    }
  }

  static void checkVersion(long version) throws RefusedException {
    if (version < 1 || version > Pools.VERSION) {
      throw new RefusedException(
          "the record has format version %s, and this reader knows only 1 to 3"
              .formatted(Long.toUnsignedString(version)));
    }
  }

  private static void checkPool(SetEncoding record) throws RefusedException {
    String index = record.getUser();
    require(!record.getTruncates(), "truncates");
    require(record.getPools() >= 1 && record.getPools() <= MAX_POOLS, "pools");
    require(
        index.matches("0|[1-9][0-9]{0,6}") && Integer.parseInt(index) < record.getPools(), "user");
  }

  /** The format's q. */
  static long possibleReadings(SetEncoding record) {
    return record.getMechanism() == SetEncoding.Mechanism.VANDERMONDE
        ? Vandermonde.P
        : 1L << record.getBits();
  }

  private static void checkShape(SetEncoding record) throws RefusedException {
    int bits = record.getBits();
    int length = record.getSolution().size();
    boolean layered = record.getMechanism() == SetEncoding.Mechanism.LAYERS;
    require(layered == (record.getVersion() > 1), "mechanism");
    switch (record.getMechanism()) {
      case TRIVIAL -> {
        require(bits == 1, "bits");
        require(length == 0, "solution");
      }
      case BAND -> {
        require(bits >= 1 && bits <= MAX_BAND_BITS, "bits");
        require(length > 0 && length % bits == 0, "solution");
      }
      case LAYERS -> {
        // Band checks the solution as it finds the layers.
        require(bits >= 1 && bits <= MAX_LAYERS_BITS, "bits");
        require((record.getAccept() & 1) == 1, "accept");
      }
      case VANDERMONDE -> {
        int size = Vandermonde.COEFFICIENT_BYTES;
        require(bits == 0, "bits");
        require(length > 0 && length % size == 0 && length / size <= MAX_COEFFICIENTS, "solution");
      }
      default -> throw invalid("mechanism");
    }
  }

  static int checksum(SetEncoding record) {
    ByteBuffer fields =
        Bytes.buffer(80)
            .putLong(Integer.toUnsignedLong(record.getVersion()))
            .putLong(record.getUserBytes().size())
            .putLong(record.getMechanismValue())
            .putLong(Integer.toUnsignedLong(Float.floatToRawIntBits(record.getEpsilon())))
            .putLong(Integer.toUnsignedLong(record.getBits()))
            .putLong(record.getAccept())
            .putLong(Integer.toUnsignedLong(Float.floatToRawIntBits(record.getFalseNegativeRate())))
            .putLong(record.getSalt())
            .putLong(Integer.toUnsignedLong(record.getKeyId()))
            .putLong(record.getSolution().size());
    CRC32 crc = new CRC32();
    crc.update(fields.array());
    if (record.getVersion() > 1) {
      crc.update(Bytes.buffer(8).putLong(record.getTruncates() ? 1 : 0).array());
    }
    if (record.getVersion() == Pools.VERSION) {
      crc.update(Bytes.buffer(8).putLong(Integer.toUnsignedLong(record.getPools())).array());
    }
    crc.update(record.getUserBytes().asReadOnlyByteBuffer());
    crc.update(record.getSolution().asReadOnlyByteBuffer());
    return (int) crc.getValue();
  }

  static void require(boolean valid, String field) throws RefusedException {
    if (!valid) {
      throw invalid(field);
    }
  }

  static RefusedException invalid(String field) {
    return new RefusedException(
        "the record's " + field + " is not valid, so dpset-beam did not write it");
  }
}

package dpset;

import com.google.protobuf.ByteString;
import dpset.proto.SetEncoding;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/**
 * Parses a record as docs/design/format.md says. The protobuf library cuts a varint that is too large for
 * its field down to 32 bits, and so would answer from a record that must be refused.
 */
final class Wire {
  private static final int VARINT = 0;
  private static final int FIXED64 = 1;
  private static final int BYTES = 2;
  private static final int FIXED32 = 5;

  private final ByteBuffer rest;
  private final String fault;

  private Wire(byte[] encoding, String fault) {
    this.fault = fault;
    this.rest = ByteBuffer.wrap(encoding).order(ByteOrder.LITTLE_ENDIAN);
  }

  /** Refuses bytes that are no message with the text {@code fault}. */
  static SetEncoding parse(byte[] encoding, String fault) throws RefusedException {
    return new Wire(encoding, fault).record();
  }

  private SetEncoding record() throws RefusedException {
    SetEncoding.Builder record = SetEncoding.newBuilder();
    ByteString user = null;
    long version = 0;
    long mechanism = 0;
    long bits = 0;
    long pools = 0;
    while (rest.hasRemaining()) {
      long tag = varint(Bytes.SHORT_VARINT);
      require(tag >= 8 && tag < 1L << 32);
      // A field with the wrong wire type has another tag, and so is skipped.
      switch ((int) tag) {
        case 1 << 3 | VARINT -> version = varint(Bytes.LONG_VARINT);
        case 2 << 3 | BYTES -> {
          require(user == null);
          user = bytes();
        }
        case 3 << 3 | VARINT -> mechanism = varint(Bytes.LONG_VARINT);
        case 4 << 3 | FIXED32 -> record.setEpsilon(take(4).getFloat());
        case 5 << 3 | VARINT -> bits = varint(Bytes.LONG_VARINT);
        case 6 << 3 | VARINT -> record.setAccept(varint(Bytes.LONG_VARINT));
        case 7 << 3 | FIXED32 -> record.setFalseNegativeRate(take(4).getFloat());
        case 8 << 3 | FIXED64 -> record.setSalt(take(8).getLong());
        case 9 << 3 | FIXED32 -> record.setKeyId(take(4).getInt());
        case 10 << 3 | BYTES -> record.setSolution(bytes());
        case 11 << 3 | FIXED32 -> record.setChecksum(take(4).getInt());
        case 15 << 3 | VARINT -> record.setTruncates(varint(Bytes.LONG_VARINT) != 0);
        case 16 << 3 | VARINT -> pools = varint(Bytes.LONG_VARINT);
        default -> skip((int) tag & 7);
      }
    }
    Checks.checkVersion(version);
    if (user != null) {
      require(user.isValidUtf8());
      record.setUserBytes(user);
    }
    return record
        .setVersion((int) version)
        .setMechanismValue(narrow(mechanism, "mechanism"))
        .setBits(narrow(bits, "bits"))
        .setPools(version == Pools.VERSION ? narrow(pools, "pools") : 0)
        .build();
  }

  private static int narrow(long value, String field) throws RefusedException {
    Checks.require(value >>> 32 == 0, field);
    return (int) value;
  }

  private void skip(int wireType) throws RefusedException {
    switch (wireType) {
      case VARINT -> varint(Bytes.LONG_VARINT);
      case FIXED64 -> take(8);
      case BYTES -> bytes();
      case FIXED32 -> take(4);
      default -> throw new RefusedException(fault);
    }
  }

  private long varint(int longest) throws RefusedException {
    return Bytes.varint(rest, longest).orElseThrow(() -> new RefusedException(fault));
  }

  private ByteString bytes() throws RefusedException {
    return ByteString.copyFrom(take(varint(Bytes.SHORT_VARINT)));
  }

  private ByteBuffer take(long count) throws RefusedException {
    require(count <= rest.remaining());
    ByteBuffer taken = rest.slice(rest.position(), (int) count).order(rest.order());
    rest.position(rest.position() + (int) count);
    return taken;
  }

  private void require(boolean wellFormed) throws RefusedException {
    if (!wellFormed) {
      throw new RefusedException(fault);
    }
  }
}

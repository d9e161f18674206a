package dpset;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/** The format's numbers, which are unsigned and little-endian. */
final class Bytes {
  private Bytes() {}

  /** Reads {@code bytes[from:to]}. Eight bytes may fill the sign bit. */
  static long number(byte[] bytes, int from, int to) {
    long number = 0;
    for (int i = to - 1; i >= from; i--) {
      number = number << 8 | Byte.toUnsignedLong(bytes[i]);
    }
    return number;
  }

  static ByteBuffer buffer(int length) {
    return ByteBuffer.allocate(length).order(ByteOrder.LITTLE_ENDIAN);
  }
}

package dpset;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.OptionalLong;

/** The format's numbers, which are unsigned and little-endian. */
final class Bytes {
  /** The most bytes in the varint of a tag, a length or a layer's width. */
  static final int SHORT_VARINT = 5;

  static final int LONG_VARINT = 10;

  private Bytes() {}

  /** Reads {@code bytes[from:to]}. Eight bytes may fill the sign bit. */
  static long number(byte[] bytes, int from, int to) {
    long number = 0;
    for (int i = to - 1; i >= from; i--) {
      number = number << 8 | Byte.toUnsignedLong(bytes[i]);
    }
    return number;
  }

  /** The low 64 bits of the next varint, if it ends within {@code longest} bytes. */
  static OptionalLong varint(ByteBuffer bytes, int longest) {
    long number = 0;
    for (int i = 0; i < longest && bytes.hasRemaining(); i++) {
      byte next = bytes.get();
      number |= (next & 0x7FL) << (7 * i);
      if (next >= 0) {
        return OptionalLong.of(number);
      }
    }
    return OptionalLong.empty();
  }

  static ByteBuffer buffer(int length) {
    return ByteBuffer.allocate(length).order(ByteOrder.LITTLE_ENDIAN);
  }
}

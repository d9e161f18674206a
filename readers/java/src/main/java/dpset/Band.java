package dpset;

/** Reads a BAND record, or a TRIVIAL one, which is a band record with no columns. */
final class Band {
  private static final int MAX_SPAN = 32;

  private Band() {}

  static long reading(byte[] solution, int bits, byte[] hashed) {
    int width = solution.length / bits;
    int span = Math.min(width, MAX_SPAN);
    int start = (int) Long.remainderUnsigned(Bytes.number(hashed, 32, 40), width - span + 1);
    int product = 0;
    for (int plane = 0; plane < bits; plane++) {
      int sum = 0;
      for (int i = 0; i < span; i++) {
        sum ^= hashed[i] & solution[plane * width + start + i];
      }
      product |= (Integer.bitCount(sum & 0xFF) & 1) << plane;
    }
    return (product ^ Bytes.number(hashed, 40, 42)) & ((1 << bits) - 1);
  }
}

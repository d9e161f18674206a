package dpset;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;

/** The solution of a LAYERS record. BAND has one layer, and TRIVIAL one with no columns. */
final class Band implements Solution {
  private static final int MAX_SPAN = 32;

  /** Planes of {@code width} bytes from {@code offset} on, for the bits from {@code low} up. */
  private record Layer(int offset, int width, int planes, int low) {
    long digitsOf(long number) {
      return (number >>> low) & ((1L << planes) - 1);
    }
  }

  private final byte[] solution;
  private final List<Layer> layers;

  private Band(byte[] solution, List<Layer> layers) {
    this.solution = solution;
    this.layers = layers;
  }

  static Band ofOneLayer(byte[] solution, int bits) {
    return new Band(solution, List.of(new Layer(0, solution.length / bits, bits, 0)));
  }

  /** Finds the layers, and refuses a solution that they do not fill exactly. */
  static Band ofLayers(byte[] solution, int bits, long accept) throws RefusedException {
    List<Layer> layers = new ArrayList<>();
    ByteBuffer rest = ByteBuffer.wrap(solution);
    for (int low = bits; low > 0; ) {
      int planes = planesOfNextLayer(accept - 1, low);
      low -= planes;
      long width = low > 0 ? width(rest) : rest.remaining() / planes;
      Checks.require(width >= 1 && width * planes <= rest.remaining(), "solution");
      layers.add(new Layer(rest.position(), (int) width, planes, low));
      rest.position(rest.position() + (int) width * planes);
    }
    Checks.require(!rest.hasRemaining(), "solution");
    return new Band(solution, List.copyOf(layers));
  }

  /** Among a number's lowest {@code bits} digits: the length of the leading 0s, or 1 for a 1. */
  private static int planesOfNextLayer(long number, int bits) {
    return Math.max(1, Math.min(bits, Long.numberOfLeadingZeros(number << (Long.SIZE - bits))));
  }

  private static long width(ByteBuffer rest) throws RefusedException {
    return Bytes.varint(rest, Bytes.SHORT_VARINT).orElseThrow(() -> Checks.invalid("solution"));
  }

  @Override
  public long reading(byte[] hashed) {
    return layers.stream().mapToLong(layer -> value(layer, hashed) << layer.low()).sum();
  }

  /** Stops at the first layer that differs from the highest reading that answers yes. */
  @Override
  public boolean readsBelow(long accept, byte[] hashed) {
    for (Layer layer : layers) {
      long difference = value(layer, hashed) - layer.digitsOf(accept - 1);
      if (difference != 0) {
        return difference < 0;
      }
    }
    return true;
  }

  private long value(Layer layer, byte[] hashed) {
    int width = layer.width();
    int span = Math.min(width, MAX_SPAN);
    int start = (int) Long.remainderUnsigned(Bytes.number(hashed, 32, 40), width - span + 1);
    long product = 0;
    for (int plane = 0; plane < layer.planes(); plane++) {
      int first = layer.offset() + plane * width + start;
      int sum = 0;
      for (int i = 0; i < span; i++) {
        sum ^= hashed[i] & solution[first + i];
      }
      product |= (Integer.bitCount(sum & 0xFF) & 1L) << plane;
    }
    return product ^ layer.digitsOf(Bytes.number(hashed, 40, 44));
  }
}

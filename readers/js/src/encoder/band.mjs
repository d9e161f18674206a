// Solves a band system over GF(2), for all of a reading's bits at once.
//
// A row is up to 256 hashed bits that start at a hashed byte. Each new row is reduced by the
// earlier ones until its first 1 is in a column of its own, which is its pivot:
//
//     1 0 1 1 . . . .      Columns with no pivot (*) are free. The solution starts as pure noise,
//     . 1 1 0 1 . . .      and only pivots are then corrected, from the last to the first. So it
//     . . . 1 0 0 1 .      is uniform among all solutions, which the privacy proof needs.
//         *   * * * *
import { number } from "../bytes.mjs";

const BAND_BYTES = 32;
// A row is kept as whole words of the system, from the word that has its first 1.
const ROW_WORDS = BAND_BYTES / 4 + 1;

function parity(word) {
  for (let shift = 16; shift; shift >>= 1) word ^= word >>> shift;
  return word & 1;
}

export class BandSystem {
  /** Makes a system with no rows, and `width` bytes of columns. */
  constructor(width) {
    this.width = width;
    this.pivots = new Map(); // By column: a reduced row, and the product that it must give.
  }

  /** Makes the item with this hash read `target`. Returns false if its row is dependent. */
  add(hashed, target) {
    const span = Math.min(this.width, BAND_BYTES);
    const start = number(hashed, 32, 40, this.width - span + 1);
    const row = new Int32Array(ROW_WORDS);
    for (let i = 0; i < span; i++) {
      const at = (start % 4) + i;
      row[at >> 2] |= hashed[i] << (8 * (at % 4));
    }
    let product = target ^ number(hashed, 40, 42);

    for (let word = start >> 2; 4 * word < this.width; word++) {
      while (row[0]) {
        const column = 32 * word + 31 - Math.clz32(row[0] & -row[0]);
        const pivot = this.pivots.get(column);
        if (!pivot) {
          this.pivots.set(column, { row, product });
          return true;
        }
        for (let i = 0; i < ROW_WORDS; i++) row[i] ^= pivot.row[i];
        product ^= pivot.product;
      }
      row.copyWithin(0, 1).fill(0, -1);
    }
    return false;
  }

  /** Returns `bits` planes of `width` bytes, drawn uniformly from those that satisfy every row. */
  solve(bits, noise) {
    const { width } = this;
    const words = Math.ceil(width / 4);
    const lastFirst = [...this.pivots].sort(([a], [b]) => b - a);
    const solution = new Uint8Array(bits * width);
    for (let bit = 0; bit < bits; bit++) {
      const plane = new Int32Array(words + ROW_WORDS); // With room for the last rows' zero words.
      for (let i = 0; i < words; i++) plane[i] = noise.word();
      for (const [column, { row, product }] of lastFirst) {
        let sum = (product >> bit) & 1;
        for (let i = 0; i < ROW_WORDS; i++) sum ^= row[i] & plane[(column >> 5) + i];
        plane[column >> 5] ^= parity(sum) << (column % 32);
      }
      for (let i = 0; i < width; i++) solution[bit * width + i] = plane[i >> 2] >>> (8 * (i % 4));
    }
    return solution;
  }
}

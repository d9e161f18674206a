// All of the encoder's randomness: exact draws from the platform's cryptographic generator.
// There is no seed, no other source and no floating point.
import { COIN } from "./calibration.mjs";

const WORDS_AT_ONCE = 256;

export class Noise {
  constructor() {
    this.words = new Uint32Array(WORDS_AT_ONCE);
    this.refill();
  }

  refill() {
    if (typeof globalThis.crypto?.getRandomValues !== "function") {
      throw new Error(
        "there is no crypto.getRandomValues here, and no other noise is safe; " +
          "install one that the operating system backs",
      );
    }
    globalThis.crypto.getRandomValues(this.words.fill(0));
    if (!this.words.some(Boolean)) throw new Error("crypto.getRandomValues gave only zeros");
    this.used = 0;
  }

  /** Draws a uniform 32-bit word. */
  word() {
    if (this.used === WORDS_AT_ONCE) this.refill();
    return this.words[this.used++];
  }

  /** Tosses a coin that succeeds with chance threshold/COIN. */
  coin(threshold) {
    return this.word() < threshold;
  }

  /** Counts how often that coin succeeds before it first fails. The count has no limit. */
  successes(threshold) {
    let count = 0;
    while (this.coin(threshold)) count++;
    return count;
  }

  /** Draws a uniform integer below the limit. Words beyond its last multiple are drawn again. */
  below(limit) {
    for (;;) {
      const word = this.word();
      if (word < COIN - (COIN % limit)) return word % limit;
    }
  }

  /** Draws uniform bytes. */
  bytes(count) {
    return new Uint8Array(count).map(() => this.below(256));
  }
}

// BLAKE3, the one hash of the format.
import { join } from "./bytes.mjs";

const IV = Int32Array.of(
  0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
);
const [CHUNK_START, CHUNK_END, PARENT, ROOT, KEYED] = [1, 2, 4, 8, 16];
const [BLOCK, CHUNK] = [64, 1024];
// The order in which the seven rounds take the block's words.
const SCHEDULE = new Uint8Array(7 * 16);
const PERMUTATION = [2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8];
for (let i = 0; i < SCHEDULE.length; i++) {
  SCHEDULE[i] = i < 16 ? i : PERMUTATION[SCHEDULE[i - 16]];
}
const [state, words] = [new Int32Array(16), new Int32Array(16)];

const rotate = (word, bits) => (word >>> bits) | (word << (32 - bits));

function mix(a, b, c, d, step) {
  state[d] = rotate(state[d] ^ (state[a] += state[b] + words[SCHEDULE[step]]), 16);
  state[b] = rotate(state[b] ^ (state[c] += state[d]), 12);
  state[d] = rotate(state[d] ^ (state[a] += state[b] + words[SCHEDULE[step + 1]]), 8);
  state[b] = rotate(state[b] ^ (state[c] += state[d]), 7);
}

function loadWords(target, bytes, from, to) {
  target.fill(0);
  for (let i = 0; i < to - from; i++) target[i >> 2] |= bytes[from + i] << (8 * (i & 3));
}

/** Compresses bytes[from:to] into 64 bytes, whose first 32 are the next chaining value. */
function compress(chaining, bytes, from, to, counter, flags) {
  loadWords(state, chaining, 0, 32);
  loadWords(words, bytes, from, to);
  const before = state.slice(0, 8);
  for (let i = 0; i < 4; i++) state[8 + i] = IV[i];
  [state[12], state[14], state[15]] = [counter, to - from, flags];
  for (let step = 0; step < SCHEDULE.length; step += 16) {
    for (let i = 0; i < 4; i++) mix(i, 4 + i, 8 + i, 12 + i, step + 2 * i);
    for (let i = 0; i < 4; i++) {
      mix(i, 4 + ((i + 1) & 3), 8 + ((i + 2) & 3), 12 + ((i + 3) & 3), step + 8 + 2 * i);
    }
  }
  for (let i = 0; i < 8; i++) {
    state[i] ^= state[8 + i];
    state[8 + i] ^= before[i];
  }
  return bytesOf(state);
}

function bytesOf(source) {
  const bytes = new Uint8Array(4 * source.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = source[i >> 2] >>> (8 * (i & 3));
  return bytes;
}

/** The output of the node of BLAKE3's tree that covers message[from:to]. */
function node(key, mode, message, from, to, root) {
  if (to - from > CHUNK) {
    let half = CHUNK;
    while (2 * half < to - from) half *= 2;
    const left = node(key, mode, message, from, from + half, 0).subarray(0, 32);
    const right = node(key, mode, message, from + half, to, 0).subarray(0, 32);
    return compress(key, join(left, right), 0, BLOCK, 0, mode | PARENT | root);
  }
  let [chaining, at, start] = [key, from, CHUNK_START];
  for (; to - at > BLOCK; at += BLOCK, start = 0) {
    chaining = compress(chaining, message, at, at + BLOCK, from / CHUNK, mode | start);
  }
  return compress(chaining, message, at, to, from / CHUNK, mode | start | CHUNK_END | root);
}

const PLAIN_KEY = bytesOf(IV);
export const digest = (message) =>
  node(PLAIN_KEY, 0, message, 0, message.length, ROOT).slice(0, 16);
/** The first 64 bytes of the keyed hash, under the first 32 bytes of `key`. */
export const keyed = (key, message) => node(key, KEYED, message, 0, message.length, ROOT);

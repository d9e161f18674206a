// Generated from src/encoder/index.mjs by `npm run build`. Do not edit.

// Conversions between bytes, text and numbers.
//
// BigQuery offers the language and nothing else, so the reader uses no TextEncoder, atob or BigInt.
// Numbers are exact below 2^53, and bit operators see only 32 bits.

const NO_BYTES = new Uint8Array(0);

const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
new Int8Array(128).map((_, code) => DIGITS.indexOf(String.fromCharCode(code)));

/** Bytes from any realm as a plain Uint8Array, without a copy. Null for anything else. */
function asBytes(value) {
  const kind = Object.prototype.toString.call(value);
  if (kind === "[object ArrayBuffer]") return new Uint8Array(value);
  if (kind !== "[object Uint8Array]") return null;
  return new Uint8Array(value.buffer, value.byteOffset, value.length);
}

function toBase64(bytes) {
  let text = "";
  for (let at = 0; at < bytes.length; at += 3) {
    const group = (bytes[at] << 16) | (bytes[at + 1] << 8) | bytes[at + 2];
    for (let i = 0; i < 4; i++) {
      text += at + i > bytes.length ? "=" : DIGITS[(group >> (18 - 6 * i)) & 63];
    }
  }
  return text;
}

const fromHex = (text) => Uint8Array.from(text.match(/../g), (pair) => parseInt(pair, 16));

/** The bytes whose values are the text's character codes. */
function fromCodes(text) {
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

function toUtf8(text) {
  if (/^[\0-\x7f]*$/.test(text)) return fromCodes(text);
  if (/[\ud800-\udfff]/u.test(text)) {
    throw new TypeError("an id has an unpaired surrogate, so it has no UTF-8; pass its bytes");
  }
  const byte = (_, hex) => String.fromCharCode(parseInt(hex, 16));
  return fromCodes(encodeURIComponent(text).replace(/%(..)/g, byte));
}

/** Null unless the bytes are valid UTF-8. */
function fromUtf8(bytes) {
  let escaped = "";
  for (const byte of bytes) escaped += (byte < 16 ? "%0" : "%") + byte.toString(16);
  try {
    return decodeURIComponent(escaped);
  } catch (error) {
    return null;
  }
}

function join(...parts) {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((at, part) => (joined.set(part, at), at + part.length), 0);
  return joined;
}

/** The little-endian number in bytes[from:to], mod a number of at most 40 bits. */
function number(bytes, from, to, modulus = 2 ** 40) {
  let value = 0;
  for (let i = to - 1; i >= from; i--) value = (value * 256 + bytes[i]) % modulus;
  return value;
}

function eightBytes(value) {
  const bytes = new Uint8Array(8);
  for (let i = 0; value; value = Math.floor(value / 256)) bytes[i++] = value % 256;
  return bytes;
}

// CRC-32, as in zlib.

const CRC_TABLE = new Int32Array(256).map((_, entry) => {
  for (let bit = 0; bit < 8; bit++) entry = (entry >>> 1) ^ (entry & 1 ? 0xedb88320 : 0);
  return entry;
});

function crc32(...parts) {
  let crc = -1;
  for (const bytes of parts) {
    for (let i = 0; i < bytes.length; i++) crc = CRC_TABLE[(crc ^ bytes[i]) & 255] ^ (crc >>> 8);
  }
  return ~crc >>> 0;
}

// The error that the reader throws for records, keys and queries.

class RefusedError extends Error {}
RefusedError.prototype.name = "RefusedError";

// The fields of a SetEncoding message, as protobuf spells them, and their checksum.

const [VARINT, FIXED64, BYTES, FIXED32] = [0, 1, 2, 5];
const SUMMED = [
  [1, VARINT, "version"], [2, BYTES, "user"], [3, VARINT, "mechanism"], [4, FIXED32, "epsilon"],
  [5, VARINT, "bits"], [6, VARINT, "accept"], [7, FIXED32, "misses"], [8, FIXED64, "salt"],
  [9, FIXED32, "keyId"], [10, BYTES, "solution"], [15, VARINT, "truncates"],
  [16, VARINT, "pools"],
];
// By tag, so that a field with the wrong wire type is unknown.
const FIELDS = new Map(
  [...SUMMED, [11, FIXED32, "checksum"]].map(([field, type, name]) => [8 * field + type, name]),
);
const [TRIVIAL, BAND] = [1, 2, 3, 4];
const invalid = (field) =>
  new RefusedError(`the record's ${field} is not valid, so dpset-beam did not write it`);

function check(valid, field) {
  if (!valid) throw invalid(field);
}

function checksumOf(fields) {
  // Each version sums one more field than the last.
  const summed = SUMMED.slice(0, 9 + fields.version);
  const head = new Uint8Array(8 * summed.length);
  summed.forEach(([, type, name], i) => {
    const value = type === BYTES ? fields[name].length : fields[name];
    const isNumber = typeof value === "number";
    check(!isNumber || Number.isSafeInteger(value), name);
    head.set(isNumber ? eightBytes(value) : value, 8 * i);
  });
  return crc32(head, fields.user, fields.solution);
}

function varint(value) {
  const bytes = [];
  for (; value >= 128; value = Math.floor(value / 128)) bytes.push(128 + (value % 128));
  return [...bytes, value];
}

/** Returns a field's bytes after its tag, or null if it is zero or empty, and so left out. */
function payload(type, value) {
  if (type === VARINT) return value ? varint(value) : null;
  if (type === BYTES) return value.length ? join(varint(value.length), value) : null;
  return value.some(Boolean) ? value : null;
}

/** Writes the fields that are given, and their checksum. It is the inverse of `parse`. */
function serialize(given) {
  const fields = { ...given, checksum: eightBytes(checksumOf(given)).slice(0, 4) };
  const parts = [];
  for (const [tag, name] of FIELDS) {
    const bytes = payload(tag % 8, fields[name]);
    if (bytes) parts.push(varint(tag), bytes);
  }
  return join(...parts);
}

// From ε to the integers that the encoder uses. They are those of Python's `Plan(epsilon)`.
//
// With drop chance p, t accepted readings out of q, a padding coin γ and a failure bound f, a
// record is ε-private whenever both of these hold (docs/design/proofs.md):
//
//     p·(1 − f) >= e^−ε                 p + (1 − p)·(q/t)/γ <= e^ε·(1 − f)
//
// Floating point only picks among candidates. `checkTheorem` has the last word, in exact integers.

/** A coin of threshold c succeeds when a uniform 32-bit word is below c. */
const COIN = 2 ** 32;
const MAX_BITS = 16;
const NEAR_ENOUGH = 1.05;
// No plan improves beyond this ε, and spending less than allowed is safe.
const USEFUL_EPSILON = 64;

// In exact arithmetic, p is drop/C, γ is grow/C, and e^ε·(1 − f) is at least budget/ONE.
const C = BigInt(COIN);
const ONE = 1n << 256n;

const ceilDivide = (a, b) => Number((a + b - 1n) / b);

/** Returns e^ε·(1 − 2^−16) in units of 1/ONE, from a series whose terms are all rounded down. */
function budgetOf(epsilon) {
  const x = BigInt(Math.floor(Math.min(epsilon, USEFUL_EPSILON) * Number(ONE)));
  let sum = 0n;
  for (let term = ONE, n = 1n; term > 0n; n++) {
    sum += term;
    term = (term * x) / (n * ONE);
  }
  return (sum * 65535n) / 65536n;
}

/** Returns (q/t)/γ as a fraction: how much likelier a kept item can make a record. */
const gainOf = ({ bits, accept, grow }) => [C << BigInt(bits), BigInt(accept) * BigInt(grow)];

/** Returns the least drop threshold that satisfies both inequalities. */
function leastDrop(budget, plan) {
  const [above, below] = gainOf(plan);
  const forAbsent = ceilDivide(ONE * C, budget);
  const forPresent = ceilDivide((above * ONE - budget * below) * C, (above - below) * ONE);
  return Math.max(forAbsent, forPresent);
}

/** Returns the least padding threshold that satisfies the second inequality. */
function leastGrow(budget, { bits, accept, drop }) {
  const kept = BigInt(COIN - drop) << BigInt(bits);
  return ceilDivide(kept * C * ONE, BigInt(accept) * (budget * C - BigInt(drop) * ONE));
}

/** Throws unless the plan's own integers make it ε-private. */
function checkTheorem(plan, epsilon) {
  const budget = budgetOf(epsilon);
  const drop = BigInt(plan.drop);
  const [above, below] = gainOf(plan);
  const isChance = (threshold) => threshold > 0 && threshold < COIN;
  const first = drop * budget >= C * ONE;
  const second = (drop * below + (C - drop) * above) * ONE <= budget * C * below;
  if (!(isChance(plan.drop) && isChance(plan.grow) && first && second)) {
    throw new Error("the plan breaks the privacy theorem, so nothing was encoded");
  }
}

const falsePositiveRate = ({ bits, accept }) => accept / 2 ** bits;
const falseNegativeRate = (plan) => (plan.drop / COIN) * (1 - falsePositiveRate(plan));
const errorOf = (plan) => Math.max(falsePositiveRate(plan), falseNegativeRate(plan));

// Where nothing beats a coin toss, every item is dropped and the record has no columns.
const COIN_TOSS = { mechanism: TRIVIAL, bits: 1, accept: 1, drop: COIN, grow: 0 };

/** Returns the plan of the fewest bits that errs within 5% of the best, or else errs least. */
function calibrate(epsilon) {
  const budget = budgetOf(epsilon);
  const sizeEpsilon = Math.min(0.03, epsilon / 10);
  const grow = Math.ceil(Math.exp(-sizeEpsilon) * COIN);
  const ideal = (Math.exp(-epsilon) / (1 + Math.exp(-epsilon))) * Math.exp(sizeEpsilon);

  let best = COIN_TOSS;
  for (let bits = 1; bits <= MAX_BITS; bits++) {
    const below = Math.floor(2 ** bits * ideal);
    for (const near of [below, below + 1]) {
      const accept = Math.min(Math.max(near, 1), 2 ** bits - 1);
      const candidate = { mechanism: BAND, bits, accept, grow };
      candidate.drop = leastDrop(budget, candidate);
      if (candidate.drop < COIN && errorOf(candidate) < errorOf(best)) best = candidate;
    }
    if (best !== COIN_TOSS && errorOf(best) <= NEAR_ENOUGH * ideal) break;
  }
  if (best === COIN_TOSS) return best;

  // The size gets all of the budget that is left, which shortens the padding.
  const plan = { ...best, grow: leastGrow(budget, best) };
  checkTheorem(plan, epsilon);
  return plan;
}

// Pairs of rows and spare columns, joined by straight lines. Tests hold them equal to Python's.
const KNOTS = [
  [0, 16], [240, 16], [241, 18], [600, 19], [700, 20], [800, 23], [1000, 29], [1500, 46],
  [2 ** 11, 67], [2 ** 12, 152], [2 ** 13, 343], [2 ** 14, 735], [2 ** 15, 1540], [2 ** 16, 3200],
  [2 ** 17, 6625], [2 ** 18, 13650], [2 ** 19, 28070], [2 ** 20, 57650], [2 ** 21, 118260],
  [2 ** 22, 242660], [2 ** 23, 497120], [2 ** 24, 1017800], [2 ** 25, 2082800],
];

/** Returns a multiple of 8 columns in which so many rows are dependent with chance at most f. */
function columns(rows) {
  const next = KNOTS.findIndex(([knot]) => knot > rows);
  // No plan pads this far with a chance above 2^−128.
  if (next < 0) throw new Error("the padding is too long, so the random source is broken");
  const [[from, least], [to, most]] = KNOTS.slice(next - 1, next + 1);
  const spare = least + Math.ceil(((rows - from) * (most - least)) / (to - from));
  return 8 * Math.ceil((rows + spare) / 8);
}

// BLAKE3, the one hash of the format.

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
const digest = (message) =>
  node(PLAIN_KEY, 0, message, 0, message.length, ROOT).slice(0, 16);
/** The first 64 bytes of the keyed hash, under the first 32 bytes of `key`. */
const keyed = (key, message) => node(key, KEYED, message, 0, message.length, ROOT);

// Users and items as bytes, and how they are cleaned.

// The list in docs/design/format.md. String's own `trim` leaves U+0085.
const SPACE = /[\t-\r \x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000\ufeff]/;

function trim(text) {
  let [from, to] = [0, text.length];
  while (from < to && SPACE.test(text[from])) from++;
  while (from < to && SPACE.test(text[to - 1])) to--;
  return text.slice(from, to);
}

/** An id's bytes, cleaned as the settings say, or null if it is missing. */
function idOf(value, { trims, warn }) {
  if (value === null || value === undefined || Number.isNaN(value)) return null;
  if (typeof value === "bigint" || Number.isSafeInteger(value)) return fromCodes(String(value));
  const isText = typeof value === "string";
  const id = isText ? toUtf8(trim(value) ) : asBytes(value);
  if (!id) throw new TypeError("an id is text, bytes, a bigint or a whole number below 2^53");
  if ((!isText)) {
    const text = isText ? value : fromUtf8(id) || "";
    if (trim(text) !== text) ;
  }
  return trims && !id.length ? null : id;
}

// Master keys, and the keys that follow from them.

const OPEN_KEY = { secret: fromCodes("dpset-beam open master key, v1.."), id: 0 };

/** The key of one record's hash function. */
function rowKeyOf(userKey, { version, mechanism, salt }) {
  const message = new Uint8Array(10);
  message.set([version, mechanism, ...salt]);
  return keyed(userKey, message);
}

// Checks and cleans what a caller passes. No error's message holds an item or a key.

const MAX_ITEMS = 2 ** 16;
const MAX_ITEM_BYTES = 2 ** 20;
const MAX_USER_BYTES = 2 ** 14 - 1;
// The key id, the user's key, and a CRC-32 of all before it and of the user id.
const USER_KEY = /^(dpset-user-1\.([0-9a-f]{8})\.([0-9a-f]{64})\.)([0-9a-f]{8})$/;

/** Refuses options with other names than these, since a misspelt one would be ignored. */
function checkedOptions(options, names) {
  if (Object(options) !== options || !Object.keys(options).every((name) => names.includes(name))) {
    throw new TypeError(`the options are an object with no other names than ${names.join(", ")}`);
  }
  return options;
}

function checkedEpsilon(epsilon) {
  // A record states ε as a 32-bit float.
  if (typeof epsilon !== "number" || !(epsilon >= 0 && epsilon <= 1e38)) {
    throw new TypeError("epsilon must be a finite number, 0 or more");
  }
  return Math.abs(epsilon);
}

/** Returns an id's bytes as `dpset encode` cleans them, or null if it is missing or blank. */
function cleaned(value) {
  const bytes = asBytes(value);
  const text = bytes && fromUtf8(bytes);
  const spellsText = text !== null && !/[\0-\x08\x0e-\x1f\x7f]/.test(text);
  return idOf(spellsText ? text : value, { trims: true, warn() {} });
}

function checkedUser(value) {
  const user = cleaned(value);
  if (!user) throw new TypeError("user is missing or blank; pass the id of the signed-in user");
  if (user.length > MAX_USER_BYTES || fromUtf8(user) === null) {
    throw new TypeError(`a user id is text of at most ${MAX_USER_BYTES} bytes`);
  }
  return user;
}

/** Returns the key and the key id for a user's record, from the text of Python's `user_key`. */
function keyOf(user, text) {
  if (text === undefined || text === null) {
    return { secret: keyed(OPEN_KEY.secret, user), id: eightBytes(OPEN_KEY.id).slice(0, 4) };
  }
  const [, summed, id, secret, checksum] = USER_KEY.exec(String(text).trim()) ?? [];
  if (!summed) {
    throw new TypeError("userKey must be text from Python's user_key(), and never the master key");
  }
  // Under another user's key a record would look sound, and answer at random.
  if (crc32(fromCodes(summed), user) !== parseInt(checksum, 16)) {
    throw new TypeError("userKey is damaged, or belongs to another user");
  }
  return { secret: fromHex(secret), id: fromHex(id).reverse() };
}

/** Returns the distinct digests of the items. A repeat must not get a second chance to be kept. */
function digestsOf(items) {
  const isCollection = typeof items === "object" && items?.[Symbol.iterator] && !asBytes(items);
  if (!isCollection) throw new TypeError("items are an array or a Set, even if there is only one");
  const distinct = new Map();
  for (const item of items) {
    const id = cleaned(item);
    if (!id) continue;
    if (id.length > MAX_ITEM_BYTES) {
      throw new RangeError(`an item has more than ${MAX_ITEM_BYTES} bytes; hash such items first`);
    }
    const hashed = digest(id);
    distinct.set(String.fromCharCode.apply(null, hashed), hashed);
    if (distinct.size > MAX_ITEMS) {
      throw new RangeError(`the set has more than ${MAX_ITEMS} distinct items`);
    }
  }
  return [...distinct.values()];
}

// Solves a band system over GF(2), for all of a reading's bits at once.
//
// A row is up to 256 hashed bits that start at a hashed byte. Each new row is reduced by the
// earlier ones until its first 1 is in a column of its own, which is its pivot:
//
//     1 0 1 1 . . . .      Columns with no pivot (*) are free. The solution starts as pure noise,
//     . 1 1 0 1 . . .      and only pivots are then corrected, from the last to the first. So it
//     . . . 1 0 0 1 .      is uniform among all solutions, which the privacy proof needs.
//         *   * * * *

const BAND_BYTES = 32;
// A row is kept as whole words of the system, from the word that has its first 1.
const ROW_WORDS = BAND_BYTES / 4 + 1;

function parity(word) {
  for (let shift = 16; shift; shift >>= 1) word ^= word >>> shift;
  return word & 1;
}

class BandSystem {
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

// All of the encoder's randomness: exact draws from the platform's cryptographic generator.
// There is no seed, no other source and no floating point.

const WORDS_AT_ONCE = 256;

class Noise {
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

// The band mechanism: from a set to a salt and a solution, which are all that may be published.

const VERSION = 1; // Of the record format.
const MAX_ATTEMPTS = 64;

/** Makes one attempt, with noise of its own. Returns null if the kept items' rows are dependent. */
function attempt(digests, { mechanism, bits, accept, drop, grow }, userKey) {
  const noise = new Noise();
  const salt = noise.bytes(8);
  if (mechanism === TRIVIAL) return { salt, solution: NO_BYTES };

  const rowKey = rowKeyOf(userKey, { version: VERSION, mechanism, salt });
  const kept = digests.filter(() => !noise.coin(drop));
  const system = new BandSystem(columns(kept.length + noise.successes(grow)) / 8);
  for (const digest of kept) {
    if (!system.add(keyed(rowKey, digest), noise.below(accept))) return null;
  }
  return { salt, solution: system.solve(bits, noise) };
}

/** Returns the first attempt that succeeds. The digests must be distinct. */
function release(digests, plan, userKey) {
  for (let i = 0; i < MAX_ATTEMPTS; i++) {
    const success = attempt(digests, plan, userKey);
    if (success) return success;
  }
  throw new Error(`${MAX_ATTEMPTS} attempts failed, so the random source is broken`);
}

// From one user's set to a record. encoder.d.ts documents the interface.

const floatView = new DataView(new ArrayBuffer(4));

/** Returns the bytes of the nearest 32-bit float, or of one that is some steps above it. */
function float(value, steps = 0) {
  floatView.setFloat32(0, value);
  return eightBytes(floatView.getUint32(0) + steps).slice(0, 4);
}

// Rounding ε down would claim more privacy than the plan gives.
const floatAtLeast = (value) => float(value, Math.fround(value) < value ? 1 : 0);

// Calibrating takes longer than encoding a small set, and an app has one ε.
let last = {};

function planOf(epsilon) {
  if (last.epsilon !== epsilon) last = { epsilon, plan: calibrate(epsilon) };
  return last.plan;
}

function encode(items, options) {
  checkedOptions(options, ["epsilon", "user", "userKey"]);
  const epsilon = checkedEpsilon(options.epsilon);
  const user = checkedUser(options.user);
  const key = keyOf(user, options.userKey);
  const plan = planOf(epsilon);
  const { salt, solution } = release(digestsOf(items), plan, key.secret);
  return serialize({
    version: VERSION,
    user,
    mechanism: plan.mechanism,
    epsilon: floatAtLeast(epsilon),
    bits: plan.bits,
    accept: plan.accept,
    misses: float(falseNegativeRate(plan)),
    salt,
    keyId: key.id,
    solution,
  });
}

// The default storage. IndexedDB runs transactions that write one after another, across all tabs.

const DATABASE = "dpset";
const STORE = "reports";

function openDatabase() {
  if (!globalThis.indexedDB) {
    throw new Error("there is no IndexedDB here to save the record in; pass a storage");
  }
  return new Promise((resolve, reject) => {
    const request = indexedDB.open(DATABASE, 1);
    request.onupgradeneeded = () => request.result.createObjectStore(STORE);
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

function transact(database, name, change) {
  return new Promise((resolve, reject) => {
    // With "strict", the transaction completes only once it is on the disk.
    const transaction = database.transaction(STORE, "readwrite", { durability: "strict" });
    transaction.oncomplete = resolve;
    transaction.onabort = () =>
      reject(new Error("the record could not be saved", { cause: transaction.error }));
    const store = transaction.objectStore(STORE);
    store.get(name).onsuccess = ({ target: { result: saved } }) => {
      try {
        const text = change(saved);
        if (text !== saved) store.put(text, name);
      } catch (error) {
        reject(error);
        transaction.abort();
      }
    };
  });
}

const indexedDbStorage = {
  async update(name, change) {
    const database = await openDatabase();
    await transact(database, name, change).finally(() => database.close());
  },
};

// Periods, named by their first day as a timeline's folders are. Such names sort by time.

// How many days of its period lie before a day.
const DAYS_BEFORE = new Map([
  ["day", () => 0],
  ["week", (day) => (day.getUTCDay() + 6) % 7], // From Monday.
  ["month", (day) => day.getUTCDate() - 1],
]);

/** Returns a Date whose day in UTC is today's in the time zone. */
function today(timeZone) {
  const now = new Date(Date.now());
  if (timeZone === "UTC") return now; // Not every engine has Intl.
  const [month, day, year] = now.toLocaleDateString("en-US", { timeZone }).match(/\d+/g);
  return new Date(Date.UTC(year, month - 1, day));
}

/** Returns the period that the device's clock is in, such as "2025-03-10". */
function currentPeriod(length, timeZone) {
  if (!DAYS_BEFORE.has(length)) throw new TypeError('period must be "day", "week" or "month"');
  const day = today(timeZone);
  day.setUTCDate(day.getUTCDate() - DAYS_BEFORE.get(length)(day));
  return day.toISOString().slice(0, 10);
}

// Makes one record per period, and saves it before anyone sees it. A second would spend ε again.
//
// A reporter has a single slot in its storage, found by its name alone. Were it found by the user,
// the key or a period that the server names, the server could ask for fresh noise at will.

// Reports take turns, so that a storage which only this program uses needs no lock.
let queue = Promise.resolve();

function inTurn(work) {
  const result = queue.then(work);
  queue = result.catch(() => {});
  return result;
}

/** Returns what a slot's text holds, or null if the text is damaged. */
function parseSlot(text) {
  try {
    const { user, period, encoding } = JSON.parse(text);
    return /^\d{4}-\d\d-\d\d$/.test(period) ? { user, period, encoding } : null;
  } catch {
    return null;
  }
}

/** Returns the text that the slot must hold in this period, given the text that it holds now. */
function nextSlot(text, period, makeUpload) {
  if (text !== undefined && text !== null) {
    const saved = parseSlot(text);
    // The lost record may have been this period's, so this period gets no other.
    if (!saved) return JSON.stringify({ period });
    // A clock that is set back does not reopen a period.
    if (saved.period >= period) return text;
  }
  return JSON.stringify(makeUpload());
}

class Reporter {
  constructor(options) {
    checkedOptions(options, ["epsilon", "period", "timeZone", "name", "storage"]);
    const { period, timeZone = "UTC", name = "default", storage = indexedDbStorage } = options;
    currentPeriod(period, timeZone); // Refuses either now, rather than at the first report.
    if (typeof name !== "string") throw new TypeError("name must be text");
    if (typeof storage?.update !== "function") {
      throw new TypeError("a storage needs the method update(name, change); see encoder.d.ts");
    }
    const epsilon = checkedEpsilon(options.epsilon);
    this.settings = Object.freeze({ epsilon, length: period, timeZone, name, storage });
  }

  report(items, options) {
    const { epsilon, length, timeZone, name, storage } = this.settings;
    return inTurn(async () => {
      const { user, userKey } = checkedOptions(options, ["user", "userKey"]);
      const userText = fromUtf8(checkedUser(user));
      const period = currentPeriod(length, timeZone);
      // A storage may run a change again after a conflict, and an iterator can be read only once.
      let encoding;
      const makeUpload = () => {
        encoding ??= toBase64(encode(items, { epsilon, user, userKey }));
        return { user: userText, period, encoding };
      };
      await storage.update(name, (text) => nextSlot(text, period, makeUpload));

      // Only what is read back is handed out, so a storage that does not save sends nothing.
      let saved;
      await storage.update(name, (text) => {
        saved = parseSlot(text);
        if (!(saved?.period >= period)) throw new Error("the storage did not keep the record");
        return text;
      });
      if (!saved?.encoding) {
        throw new Error("the saved record is lost or damaged, so this period has no report");
      }
      return saved;
    });
  }
}

export { Reporter, encode };

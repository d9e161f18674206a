// Generated from src/reader.mjs by `npm run build`. Do not edit.

// Conversions between bytes, text and numbers.
//
// BigQuery offers the language and nothing else, so the reader uses no TextEncoder, atob or BigInt.
// Numbers are exact below 2^53, and bit operators see only 32 bits.

const NO_BYTES = new Uint8Array(0);

const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const BASE64 = new Int8Array(128).map((_, code) => DIGITS.indexOf(String.fromCharCode(code)));

/** Bytes from any realm as a plain Uint8Array, without a copy. Null for anything else. */
function asBytes(value) {
  const kind = Object.prototype.toString.call(value);
  if (kind === "[object ArrayBuffer]") return new Uint8Array(value);
  if (kind !== "[object Uint8Array]") return null;
  return new Uint8Array(value.buffer, value.byteOffset, value.length);
}

// Tools wrap base64 into lines, and the text output of MySQL and PostgreSQL spells a line end `\n`.
const WRAPPING = /\s|\\[nr]/g;

/** Decodes base64 of either alphabet, wrapped or not. Other text gives null. */
function fromBase64(text) {
  const unwrapped = text.replace(WRAPPING, "");
  const digits = unwrapped.replace(/==?$/, "").replace(/-/g, "+").replace(/_/g, "/");
  if (digits.length % 4 === 1) return null;
  const bytes = new Uint8Array(Math.floor(digits.length * 0.75));
  for (let i = 0, at = 0, held = 0; i < digits.length; i++) {
    const digit = BASE64[digits.charCodeAt(i)];
    if (!(digit >= 0)) return null;
    held = (held << 6) | digit;
    if (i % 4) bytes[at++] = held >> (6 - 2 * (i % 4));
  }
  return bytes;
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
  const id = isText ? toUtf8(trims ? trim(value) : value) : asBytes(value);
  if (!id) throw new TypeError("an id is text, bytes, a bigint or a whole number below 2^53");
  if (trims === null || (trims && !isText)) {
    const text = isText ? value : fromUtf8(id) || "";
    if (trim(text) !== text) {
      warn(
        trims
          ? "an id is bytes with spaces around it, and was not trimmed; pass text as a string"
          : "an id has spaces around it, and was taken exactly. If the store's ids were " +
              "trimmed, such answers are wrong: pass trim: true. Otherwise pass trim: false",
      );
    }
  }
  return trims && !id.length ? null : id;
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

// Master keys, and the keys that follow from them.

const OPEN_KEY = { secret: fromCodes("dpset-beam open master key, v1.."), id: 0 };

function masterKey(key) {
  if (key === undefined || key === null) return OPEN_KEY;
  const bytes = asBytes(key);
  let secret = keyFromText(bytes ? keyFileText(bytes) : String(key));
  // Short text, such as a pass phrase or half of a hex key, is no raw key.
  if (!secret && bytes && bytes.length === 32) {
    secret = /^[\t-\r -~]*$/.test(String.fromCharCode(...bytes)) ? null : bytes.slice();
  }
  if (!secret) {
    throw new RefusedError(
      "a key is 64 hex digits, 44 characters of base64 or 32 raw bytes; " +
        "pass what a file from `dpset keygen` holds, not its path",
    );
  }
  return { secret, id: number(keyed(secret, fromCodes("\xffkey id")), 0, 4) || 1 };
}

function keyFileText(bytes) {
  const head = bytes.subarray(0, 1024);
  const low = { "255,254": 0, "254,255": 1 }[head.subarray(0, 2).join()]; // UTF-16's marks.
  if (low === undefined) return fromUtf8(head) || "";
  const unit = (_, i) => head[2 * i + low] + 256 * head[2 * i + 1 - low];
  return String.fromCharCode(...Array.from({ length: Math.ceil(head.length / 2) }, unit));
}

function keyFromText(text) {
  const digits = trim(text);
  if (/^[0-9a-f]{64}$/i.test(digits)) return fromHex(digits);
  return /^[\w+/-]{43}=$/.test(digits) ? fromBase64(digits) : null;
}

function checkKey(needed, given) {
  if (needed === given) return;
  const name = (id) => (id ? `the key ${id.toString(16).padStart(8, "0")}` : "none");
  throw new RefusedError(
    needed
      ? `the record needs ${name(needed)}, but ${name(given)} was given`
      : "the record is open, but a key was given; leave the key out",
  );
}

/** The key of one record's hash function. */
function rowKeyOf(userKey, { version, mechanism, salt }) {
  const message = new Uint8Array(10);
  message.set([version, mechanism, ...salt]);
  return keyed(userKey, message);
}

// The fields of a SetEncoding message, as protobuf spells them, and their checksum.

/** Reads some bytes from the front, and throws `fault()` rather than pass their end. */
class Cursor {
  constructor(bytes, fault) {
    Object.assign(this, { bytes, fault, at: 0 });
  }

  get left() {
    return this.bytes.length - this.at;
  }

  take(count) {
    if (count > this.left) throw this.fault();
    return this.bytes.subarray(this.at, (this.at += count));
  }

  /** A varint's low 64 bits. Above 2^53 it is rounded, and no field may be so large. */
  varint(longest) {
    for (let i = 0, value = 0; i < longest && this.left; i++) {
      const byte = this.bytes[this.at++];
      value += (byte & (i < 9 ? 0x7f : 1)) * 128 ** i;
      if (byte < 0x80) return value;
    }
    throw this.fault();
  }
}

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
const [TRIVIAL, BAND, VANDERMONDE, LAYERS] = [1, 2, 3, 4];

const malformed = () =>
  new RefusedError("the record is malformed: it is cut short, or is no SetEncoding message");
const invalid = (field) =>
  new RefusedError(`the record's ${field} is not valid, so dpset-beam did not write it`);

function check(valid, field) {
  if (!valid) throw invalid(field);
}

/** A message's fields: a number for each varint, and bytes for the rest. */
function parse(bytes, fault) {
  const fields = {};
  for (const [tag, name] of FIELDS) fields[name] = tag % 8 === VARINT ? 0 : NO_BYTES;
  for (const rest = new Cursor(bytes, fault); rest.left; ) {
    const tag = rest.varint(5);
    const [type, name] = [tag % 8, FIELDS.get(tag)];
    if (tag < 8 || tag >= 2 ** 32) throw fault();
    if (name === "user" && fields.user !== NO_BYTES) throw fault();
    let value;
    if (type === VARINT) value = rest.varint(10);
    else if (type === BYTES) value = rest.take(rest.varint(5));
    else if (type === FIXED32 || type === FIXED64) value = rest.take(type === FIXED32 ? 4 : 8);
    else throw fault();
    if (name) fields[name] = name === "truncates" ? Math.sign(value) : value;
  }
  return fields;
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

// Checks one record and works out readings from it, as docs/design/format.md defines them.

const P = 0xffd0000001; // The size of the Vandermonde mechanism's field.
const floatView = new DataView(new ArrayBuffer(4));

function float(bytes) {
  floatView.setUint32(0, number(bytes, 0, bytes.length));
  return floatView.getFloat32(0);
}

/** The public settings of a record that is intact and valid, apart from its solution. */
function headerOf(fields) {
  const { version, mechanism, bits, accept } = fields;
  if (version < 1 || version > 3) {
    throw new RefusedError(`the record has format version ${version}; this reader knows 1 to 3`);
  }
  const user = fromUtf8(fields.user);
  if (user === null) throw malformed();
  if (checksumOf(fields) !== number(fields.checksum, 0, fields.checksum.length)) {
    throw new RefusedError("the record's checksum is wrong; it is damaged, so copy it again");
  }
  const [epsilon, falseNegativeRate] = [float(fields.epsilon), float(fields.misses)];
  check(fields.user.length <= 16383, "user");
  check(epsilon >= 0 && epsilon < Infinity, "epsilon");
  check(falseNegativeRate >= 0 && falseNegativeRate <= 1, "false_negative_rate");
  check(version > 1 ? mechanism === LAYERS : mechanism >= 1 && mechanism < LAYERS, "mechanism");
  const mostBits = { [TRIVIAL]: 1, [BAND]: 16, [VANDERMONDE]: 0, [LAYERS]: 32 }[mechanism];
  check(bits >= Math.min(1, mostBits) && bits <= mostBits, "bits");
  const readings = mechanism === VANDERMONDE ? P : 2 ** bits;
  check(accept >= 1 && accept < readings && (mechanism !== LAYERS || accept % 2), "accept");
  const truncates = version > 1 && fields.truncates === 1;
  const pools = version > 2 ? fields.pools : 0;
  if (version > 2) {
    check(!truncates, "truncates");
    check(pools >= 1 && pools <= 2 ** 20, "pools");
    check(/^(0|[1-9][0-9]*)$/.test(user) && Number(user) < pools, "user");
  }
  const falsePositiveRate = accept / readings;
  return { version, user, pools, epsilon, falsePositiveRate, falseNegativeRate, truncates };
}

// ---- Solutions: `band` and `vandermonde` check one, and give the reading of any hash ----

/** Parts the solution into layers of `count` planes, for the reading's bits from `low` up. */
function layersOf({ mechanism, bits, accept, solution }) {
  if (mechanism !== LAYERS) {
    const width = solution.length / bits;
    check(mechanism === TRIVIAL ? !width : width >= 1 && Number.isInteger(width), "solution");
    return [{ planes: solution, count: bits, low: 0 }];
  }
  const rest = new Cursor(solution, () => invalid("solution"));
  let low = bits;
  return (accept - 1).toString(2).padStart(bits, "0").match(/1|0+/g).map(({ length: count }) => {
    low -= count;
    const width = low ? rest.varint(5) : rest.left / count;
    check(width >= 1 && Number.isInteger(width), "solution");
    return { planes: rest.take(count * width), count, low };
  });
}

function layerValue({ planes, count, low }, hashed) {
  const width = planes.length / count;
  const span = Math.min(width, 32);
  const start = number(hashed, 32, 40, width - span + 1);
  let product = 0;
  for (let plane = 0; plane < count; plane++) {
    let sum = 0;
    for (let i = 0; i < span; i++) sum ^= hashed[i] & planes[plane * width + start + i];
    for (let shift = 4; shift; shift >>= 1) sum ^= sum >> shift;
    product |= (sum & 1) << plane;
  }
  return ((product ^ (number(hashed, 40, 44) >>> low)) >>> 0) % 2 ** count;
}

function band(fields) {
  const layers = layersOf(fields);
  return (hashed) => layers.reduce((sum, it) => sum + layerValue(it, hashed) * 2 ** it.low, 0);
}

/** A product has 80 bits, so take b ten bits at a time. */
function multiply(a, b) {
  let product = 0;
  for (let unit = 2 ** 30; unit >= 1; unit /= 1024) {
    product = (product * 1024 + a * (Math.floor(b / unit) % 1024)) % P;
  }
  return product;
}

function vandermonde({ solution }) {
  const size = solution.length;
  check(size > 0 && size % 5 === 0 && size <= 5 * 2 ** 24, "solution");
  return (hashed, rowKey) => {
    const point = number(hashed, 0, 16, P);
    let value = 0;
    for (let end = size; end > 0; end -= 5) {
      value = (multiply(value, point) + number(solution, end - 5, end)) % P;
    }
    return (value + P - number(keyed(rowKey, eightBytes(point)), 0, 16, P)) % P;
  };
}

// ---- Queries ----

/** Checks a record and its key. `has` takes cleaned ids, and needs the user only for a pool. */
function open(bytes, key, fault = malformed) {
  const fields = parse(bytes, fault);
  const header = headerOf(fields);
  const reading = (fields.mechanism === VANDERMONDE ? vandermonde : band)(fields);
  checkKey(number(fields.keyId, 0, fields.keyId.length), key.id);
  const rowKey = rowKeyOf(keyed(key.secret, fields.user), fields);
  const has = (item, user) => {
    const asked = header.pools ? digest(join(digest(item), user)) : digest(item);
    return reading(keyed(rowKey, asked), rowKey) < fields.accept;
  };
  return { header, has };
}

// The reader's interface: membership queries on records and exports. dpset.d.ts documents it.

const MOST_POOLS = 2 ** 20;
const warned = new Set();

function warnOnce(message) {
  if (!warned.has(message) && typeof console === "object") console.warn(`dpset: ${message}`);
  warned.add(message);
}

/** The options, checked, since a misspelt one would give plausible wrong answers. */
function settingsOf(options = {}) {
  const { key, trim: trims = null, warn = warnOnce } = options;
  const known = (name) => ["key", "trim", "warn"].includes(name);
  if (typeof options !== "object" || !Object.keys(options).every(known)) {
    throw new TypeError("the options are an object with any of key, trim and warn");
  }
  if (![true, false, null].includes(trims)) throw new TypeError("trim is true or false");
  return { key, trims, warn };
}

/** The `user` field of the record that answers for a user. */
function ownerOf(user, pools) {
  const text = fromUtf8(user);
  if (text === null) throw new TypeError("a user id is not valid UTF-8; pass it as text");
  return pools ? String(Math.floor((crc32(user) * pools) / 2 ** 32)) : text;
}

const plain = (answer) => answer;

function debiased(answer, { falsePositiveRate, falseNegativeRate, truncates }, { warn }) {
  const signal = 1 - falsePositiveRate - falseNegativeRate;
  if (signal <= 0) {
    throw new RefusedError("the record answers by a coin toss, so nothing can be estimated");
  }
  if (truncates) warn("the records' plan truncates large sets, so estimates are too low");
  return (answer - falsePositiveRate) * (1 / signal);
}

/** A copy, so that the caller cannot change what has been checked. */
function copyOf(encoded) {
  const bytes = typeof encoded === "string" ? fromBase64(encoded) : asBytes(encoded);
  if (!bytes) throw new TypeError("records are a Uint8Array, an ArrayBuffer or base64 text");
  return typeof encoded === "string" ? bytes : bytes.slice();
}

function answerOf(record, item, user, settings, finish) {
  const { pools } = record.header;
  if (pools && user === undefined) {
    throw new RefusedError(
      "the record is pooled (format version 3), so it cannot answer without a user; " +
        "use lookup or readExport, or pass the user to readRecord's answers",
    );
  }
  const asked = idOf(item, settings);
  const asker = user === undefined ? NO_BYTES : idOf(user, settings);
  if (!asked || !asker) return null;
  if (user !== undefined && ownerOf(asker, pools) !== record.header.user) {
    throw new RefusedError(`the user belongs to another ${pools ? "pool" : "record"}`);
  }
  return finish(record.has(asked, asker), record.header, settings);
}

function readRecord(encoding, options) {
  const settings = settingsOf(options);
  const record = open(copyOf(encoding), masterKey(settings.key));
  return Object.assign({}, record.header, {
    contains: (item, user) => answerOf(record, item, user, settings, plain),
    estimate: (item, user) => answerOf(record, item, user, settings, debiased),
  });
}

/** An export's records by their `user` field, and its number of pools. */
function recordsOf(bytes, key) {
  const broken = () => new RefusedError("it is cut short, damaged or not a delimited export");
  const records = new Map();
  let pools = 0;
  for (const rest = new Cursor(bytes, broken); rest.left; ) {
    try {
      const record = open(rest.take(rest.varint(5)), key, broken);
      if (!records.size) pools = record.header.pools;
      if (record.header.pools !== pools) {
        throw new RefusedError("its pools differ from the first's; read each export by itself");
      }
      if (records.has(record.header.user)) {
        throw new RefusedError("its user already has a record; read each export by itself");
      }
      records.set(record.header.user, record);
    } catch (error) {
      error.message = `record ${records.size + 1} of the export: ${error.message}`;
      throw error;
    }
  }
  if (records.size < pools) {
    throw new RefusedError(`the export has ${records.size} of its ${pools} pools; copy it again`);
  }
  return { records, pools };
}

function readExport(data, options) {
  const settings = settingsOf(options);
  const { records, pools } = recordsOf(copyOf(data), masterKey(settings.key));
  if (!records.size) {
    settings.warn("the export is empty, so no user has a record; check that it was copied whole");
  }
  const answers = (finish) => (user, item) => {
    const [asker, asked] = [idOf(user, settings), idOf(item, settings)];
    const record = asker && asked && records.get(ownerOf(asker, pools));
    return record ? finish(record.has(asked, asker), record.header, settings) : null;
  };
  return { pools, contains: answers(plain), estimate: answers(debiased) };
}

/** Reuses the last result for the same arguments, unless the first is bytes, which can change. */
function rememberingLast(work) {
  let last = null;
  return (...values) => {
    if (!last || asBytes(values[0]) || values.some((value, i) => value !== last.values[i])) {
      last = { values, result: work(...values) };
    }
    return last.result;
  };
}

// Rows come one at a time, all with one key and often with one record.
const rowsKey = rememberingLast(masterKey);
const rowsRecord = rememberingLast((encoding, key) => open(copyOf(encoding), key));

function answerRow(encoding, user, item, options, finish) {
  const settings = settingsOf(options);
  if ([encoding, item].some((value) => value === null || value === undefined)) return null;
  return answerOf(rowsRecord(encoding, rowsKey(settings.key)), item, user, settings, finish);
}

const byRecord = (finish) => (encoding, item, options) =>
  answerRow(encoding, undefined, item, options, finish);

const byUser = (finish) => (encoding, user, item, options) =>
  answerRow(encoding, user === undefined ? null : user, item, options, finish);

const contains = byRecord(plain);
const estimate = byRecord(debiased);
const lookup = byUser(plain);
const lookupEstimate = byUser(debiased);

function poolOf(user, pools, options) {
  if (!Number.isInteger(pools) || pools < 1 || pools > MOST_POOLS) {
    throw new TypeError("pools is the store's number of pools, which is its number of records");
  }
  const id = idOf(user, settingsOf(options));
  return id && ownerOf(id, pools);
}

export { RefusedError, contains, estimate, lookup, lookupEstimate, poolOf, readExport, readRecord };

// Conversions between bytes, text and numbers.
//
// BigQuery offers the language and nothing else, so the reader uses no TextEncoder, atob or BigInt.
// Numbers are exact below 2^53, and bit operators see only 32 bits.

export const NO_BYTES = new Uint8Array(0);

const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const BASE64 = new Int8Array(128).map((_, code) => DIGITS.indexOf(String.fromCharCode(code)));

/** Bytes from any realm as a plain Uint8Array, without a copy. Null for anything else. */
export function asBytes(value) {
  const kind = Object.prototype.toString.call(value);
  if (kind === "[object ArrayBuffer]") return new Uint8Array(value);
  if (kind !== "[object Uint8Array]") return null;
  return new Uint8Array(value.buffer, value.byteOffset, value.length);
}

// Tools wrap base64 into lines, and the text output of MySQL and PostgreSQL spells a line end `\n`.
const WRAPPING = /\s|\\[nr]/g;

/** Decodes base64 of either alphabet, wrapped or not. Other text gives null. */
export function fromBase64(text) {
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

export function toBase64(bytes) {
  let text = "";
  for (let at = 0; at < bytes.length; at += 3) {
    const group = (bytes[at] << 16) | (bytes[at + 1] << 8) | bytes[at + 2];
    for (let i = 0; i < 4; i++) {
      text += at + i > bytes.length ? "=" : DIGITS[(group >> (18 - 6 * i)) & 63];
    }
  }
  return text;
}

export const fromHex = (text) => Uint8Array.from(text.match(/../g), (pair) => parseInt(pair, 16));

/** The bytes whose values are the text's character codes. */
export function fromCodes(text) {
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

export function toUtf8(text) {
  if (/^[\0-\x7f]*$/.test(text)) return fromCodes(text);
  if (/[\ud800-\udfff]/u.test(text)) {
    throw new TypeError("an id has an unpaired surrogate, so it has no UTF-8; pass its bytes");
  }
  const byte = (_, hex) => String.fromCharCode(parseInt(hex, 16));
  return fromCodes(encodeURIComponent(text).replace(/%(..)/g, byte));
}

/** Null unless the bytes are valid UTF-8. */
export function fromUtf8(bytes) {
  let escaped = "";
  for (const byte of bytes) escaped += (byte < 16 ? "%0" : "%") + byte.toString(16);
  try {
    return decodeURIComponent(escaped);
  } catch (error) {
    return null;
  }
}

export function join(...parts) {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((at, part) => (joined.set(part, at), at + part.length), 0);
  return joined;
}

/** The little-endian number in bytes[from:to], mod a number of at most 40 bits. */
export function number(bytes, from, to, modulus = 2 ** 40) {
  let value = 0;
  for (let i = to - 1; i >= from; i--) value = (value * 256 + bytes[i]) % modulus;
  return value;
}

export function eightBytes(value) {
  const bytes = new Uint8Array(8);
  for (let i = 0; value; value = Math.floor(value / 256)) bytes[i++] = value % 256;
  return bytes;
}

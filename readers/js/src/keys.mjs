// Master keys, and the keys that follow from them.
import { keyed } from "./blake3.mjs";
import { asBytes, fromBase64, fromCodes, fromHex, fromUtf8, number } from "./bytes.mjs";
import { RefusedError } from "./errors.mjs";
import { trim } from "./ids.mjs";

export const OPEN_KEY = { secret: fromCodes("dpset-beam open master key, v1.."), id: 0 };

export function masterKey(key) {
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

export function checkKey(needed, given) {
  if (needed === given) return;
  const name = (id) => (id ? `the key ${id.toString(16).padStart(8, "0")}` : "none");
  throw new RefusedError(
    needed
      ? `the record needs ${name(needed)}, but ${name(given)} was given`
      : "the record is open, but a key was given; leave the key out",
  );
}

/** The key of one record's hash function. */
export function rowKeyOf(userKey, { version, mechanism, salt }) {
  const message = new Uint8Array(10);
  message.set([version, mechanism, ...salt]);
  return keyed(userKey, message);
}

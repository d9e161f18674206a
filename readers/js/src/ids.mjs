// Users and items as bytes, and how they are cleaned.
import { asBytes, fromCodes, fromUtf8, toUtf8 } from "./bytes.mjs";

// The list in docs/design/format.md. String's own `trim` leaves U+0085.
const SPACE = /[\t-\r \x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000\ufeff]/;

export function trim(text) {
  let [from, to] = [0, text.length];
  while (from < to && SPACE.test(text[from])) from++;
  while (from < to && SPACE.test(text[to - 1])) to--;
  return text.slice(from, to);
}

/** An id's bytes, cleaned as the settings say, or null if it is missing. */
export function idOf(value, { trims, warn }) {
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

// Checks and cleans what a caller passes. No error's message holds an item or a key.
import { digest, keyed } from "../blake3.mjs";
import { asBytes, eightBytes, fromCodes, fromHex, fromUtf8 } from "../bytes.mjs";
import { crc32 } from "../crc32.mjs";
import { idOf } from "../ids.mjs";
import { OPEN_KEY } from "../keys.mjs";

const MAX_ITEMS = 2 ** 16;
const MAX_ITEM_BYTES = 2 ** 20;
const MAX_USER_BYTES = 2 ** 14 - 1;
// The key id, the user's key, and a CRC-32 of all before it and of the user id.
const USER_KEY = /^(dpset-user-1\.([0-9a-f]{8})\.([0-9a-f]{64})\.)([0-9a-f]{8})$/;

/** Refuses options with other names than these, since a misspelt one would be ignored. */
export function checkedOptions(options, names) {
  if (Object(options) !== options || !Object.keys(options).every((name) => names.includes(name))) {
    throw new TypeError(`the options are an object with no other names than ${names.join(", ")}`);
  }
  return options;
}

export function checkedEpsilon(epsilon) {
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

export function checkedUser(value) {
  const user = cleaned(value);
  if (!user) throw new TypeError("user is missing or blank; pass the id of the signed-in user");
  if (user.length > MAX_USER_BYTES || fromUtf8(user) === null) {
    throw new TypeError(`a user id is text of at most ${MAX_USER_BYTES} bytes`);
  }
  return user;
}

/** Returns the key and the key id for a user's record, from the text of Python's `user_key`. */
export function keyOf(user, text) {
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
export function digestsOf(items) {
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

// The reader's interface: membership queries on records and exports. dpset.d.ts documents it.
import { asBytes, fromBase64, fromUtf8, NO_BYTES } from "./bytes.mjs";
import { crc32 } from "./crc32.mjs";
import { RefusedError } from "./errors.mjs";
import { idOf } from "./ids.mjs";
import { masterKey } from "./keys.mjs";
import { open } from "./records.mjs";
import { Cursor } from "./wire.mjs";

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

export function readRecord(encoding, options) {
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

export function readExport(data, options) {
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

export const contains = byRecord(plain);
export const estimate = byRecord(debiased);
export const lookup = byUser(plain);
export const lookupEstimate = byUser(debiased);

export function poolOf(user, pools, options) {
  if (!Number.isInteger(pools) || pools < 1 || pools > MOST_POOLS) {
    throw new TypeError("pools is the store's number of pools, which is its number of records");
  }
  const id = idOf(user, settingsOf(options));
  return id && ownerOf(id, pools);
}

export { RefusedError };

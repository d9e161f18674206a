// The fields of a SetEncoding message, as protobuf spells them, and their checksum.
import { eightBytes, join, NO_BYTES } from "./bytes.mjs";
import { crc32 } from "./crc32.mjs";
import { RefusedError } from "./errors.mjs";

/** Reads some bytes from the front, and throws `fault()` rather than pass their end. */
export class Cursor {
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

export const [VARINT, FIXED64, BYTES, FIXED32] = [0, 1, 2, 5];
const SUMMED = [
  [1, VARINT, "version"], [2, BYTES, "user"], [3, VARINT, "mechanism"], [4, FIXED32, "epsilon"],
  [5, VARINT, "bits"], [6, VARINT, "accept"], [7, FIXED32, "misses"], [8, FIXED64, "salt"],
  [9, FIXED32, "keyId"], [10, BYTES, "solution"], [15, VARINT, "truncates"],
  [16, VARINT, "pools"],
];
// By tag, so that a field with the wrong wire type is unknown.
export const FIELDS = new Map(
  [...SUMMED, [11, FIXED32, "checksum"]].map(([field, type, name]) => [8 * field + type, name]),
);
export const [TRIVIAL, BAND, VANDERMONDE, LAYERS] = [1, 2, 3, 4];

export const malformed = () =>
  new RefusedError("the record is malformed: it is cut short, or is no SetEncoding message");
export const invalid = (field) =>
  new RefusedError(`the record's ${field} is not valid, so dpset-beam did not write it`);

export function check(valid, field) {
  if (!valid) throw invalid(field);
}

/** A message's fields: a number for each varint, and bytes for the rest. */
export function parse(bytes, fault) {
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

export function checksumOf(fields) {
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
export function serialize(given) {
  const fields = { ...given, checksum: eightBytes(checksumOf(given)).slice(0, 4) };
  const parts = [];
  for (const [tag, name] of FIELDS) {
    const bytes = payload(tag % 8, fields[name]);
    if (bytes) parts.push(varint(tag), bytes);
  }
  return join(...parts);
}

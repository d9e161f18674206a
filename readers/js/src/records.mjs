// Checks one record and works out readings from it, as docs/design/format.md defines them.
import { digest, keyed } from "./blake3.mjs";
import { eightBytes, fromUtf8, join, number } from "./bytes.mjs";
import { RefusedError } from "./errors.mjs";
import { checkKey, rowKeyOf } from "./keys.mjs";
import {
  BAND, check, checksumOf, Cursor, invalid, LAYERS, malformed, parse, TRIVIAL, VANDERMONDE,
} from "./wire.mjs";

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
export function open(bytes, key, fault = malformed) {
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

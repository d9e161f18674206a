// The encoder against the reader. tests/devices holds it against Python, and audits its privacy.
"use strict";

const assert = require("node:assert/strict");
const fs = require("node:fs");
const { test } = require("node:test");
const vm = require("node:vm");
const { gzipSync } = require("node:zlib");

const dpset = require("dpset-reader");
const encoder = require("dpset-reader/encoder");
const seededCrypto = require("./seeded-crypto.js");

const { encode } = encoder;
const SOURCE = fs.readFileSync(require.resolve("../encoder.js"), "utf8");
// At this ε one item in 2^32 is missed, and one in 65,536 others answers yes.
const SURE = { epsilon: 40, user: "ada" };

const range = (count) => Array.from({ length: count }, (_, i) => `item-${i}`);
const inContext = (globals) => vm.runInNewContext(`${SOURCE}\ndpsetEncoder`, globals);
const source = (name) => import(`../src/encoder/${name}.mjs`);

/** Makes an encoder whose generator gives the same words in every run. */
function seeded() {
  return inContext({ crypto: seededCrypto(1) });
}

test("keeps every item, on both sides of 256 columns and at the limit", () => {
  for (const count of [0, 1, 239, 240, 241, 1000, 2 ** 16]) {
    const items = range(count);
    const set = dpset.readRecord(encode(items, SURE), { trim: false });
    assert.ok(items.filter((item) => !set.contains(item)).length <= count / 1000, `${count} items`);
    assert.ok(range(1000).filter((item) => set.contains(`other-${item}`)).length < 5);
    assert.deepEqual([set.version, set.user, set.epsilon], [1, "ada", 40]);
  }
  assert.throws(() => encode(range(2 ** 16 + 1), SURE), /more than 65536 distinct items/);
});

test("cleans ids, and counts each item once", () => {
  const bytes = (text) => new TextEncoder().encode(text);
  const messy = [" 42\n", 42, 42n, bytes("42 "), "\ufeffé", null, undefined, NaN, "", bytes(" ")];
  const plain = seeded().encode(["42", "é"], SURE);
  assert.deepEqual([...seeded().encode(messy, { ...SURE, user: " ada\x85" })], [...plain]);
  assert.deepEqual([...seeded().encode(new Set([42, "é"]).values(), SURE)], [...plain]);
  for (const binary of [Uint8Array.of(0x20, 0xff), Uint8Array.of(0x20, 0x01)]) {
    assert.ok(dpset.contains(seeded().encode([binary], SURE), binary, { trim: false }));
  }
});

test("draws fresh noise for each record, even at ε = 0", () => {
  for (const epsilon of [0, 3]) {
    const records = range(50).map(() => String(encode(["a"], { epsilon, user: "ada" })));
    assert.equal(new Set(records).size, 50);
  }
});

test("refuses what would give a plausible wrong record", () => {
  const tooLong = "x".repeat(2 ** 20 + 1);
  for (const items of ["abc", Buffer.from("abc"), null, { a: 1 }, new Map([[1, 2]]), [[1]]]) {
    assert.throws(() => encode(items, SURE), TypeError);
  }
  for (const item of [0.5, 2 ** 53, true, "secret\ud83e", tooLong]) {
    assert.throws(() => encode([item], SURE), (error) => !/secret|xxx/.test(error.message));
  }
  const wrong = {
    epsilon: [undefined, "3", -1, NaN, Infinity],
    user: [undefined, " ", tooLong, Uint8Array.of(0xff)],
    userKey: ["", "ab".repeat(32), {}],
    key: ["ab".repeat(32)],
    seed: [1],
  };
  for (const [name, values] of Object.entries(wrong)) {
    for (const value of values) {
      assert.throws(() => encode([], { ...SURE, [name]: value }), TypeError);
    }
  }
  assert.throws(() => encode([]), /the options are an object/);
});

test("throws without a generator that works", () => {
  for (const epsilon of [0, 3]) {
    const options = { epsilon, user: "ada" };
    assert.throws(() => inContext({}).encode([], options), /no crypto.getRandomValues/);
    const idle = inContext({ crypto: { getRandomValues() {} } });
    assert.throws(() => idle.encode([], options), /only zeros/);
  }
  assert.doesNotMatch(SOURCE, /Math\.random/);
});

test("draws without bias, and never cuts the padding short", async () => {
  const { Noise } = await source("noise");
  const drawing = (words) => Object.assign(new Noise(), { word: () => words.shift() });
  const lastMultiple = 2 ** 32 - (2 ** 32 % 25);
  assert.equal(drawing([lastMultiple, 2 ** 32 - 1, lastMultiple - 1]).below(25), 24);
  assert.equal(drawing([...Array(5000).fill(6), 7]).successes(7), 5000);
});

test("refuses a plan that is one unit weaker", async () => {
  const { calibrate, checkTheorem } = await source("calibration");
  for (const epsilon of [0.01, 1, 3, 8]) {
    const plan = calibrate(epsilon);
    checkTheorem(plan, epsilon);
    for (const weaker of [{ grow: plan.grow - 1 }, { drop: 1, grow: 2 ** 32 - 1 }, { grow: 0 }]) {
      assert.throws(() => checkTheorem({ ...plan, ...weaker }, epsilon), /breaks the privacy/);
    }
    assert.throws(() => checkTheorem(plan, epsilon * 0.999), /breaks the privacy/);
  }
});

test("solves uniformly, and fails on a dependent row even if it agrees", async () => {
  const { BandSystem } = await source("band");
  const row = (band) => Uint8Array.from({ length: 48 }, (_, i) => (i ? 0 : band));
  const system = new BandSystem(1);
  assert.ok(system.add(row(0b0111), 1) && system.add(row(0b1101), 0));
  assert.equal(system.add(row(0b1010), 1), false);
  assert.equal(system.add(row(0), 0), false);
  // Each of the 64 solutions must come from 4 of the 256 values of the noise.
  const counts = new Map();
  for (let word = 0; word < 256; word++) {
    const [x] = system.solve(1, { word: () => word });
    counts.set(x, (counts.get(x) ?? 0) + 1);
  }
  assert.deepEqual([counts.size, new Set(counts.values())], [64, new Set([4])]);
});

test("starts a failed attempt afresh, and gives up after 64", async (context) => {
  const [{ BandSystem }, { Noise }] = [await source("band"), await source("noise")];
  const { encode } = await source("encode");
  const watch = (name) => context.mock.method(Noise.prototype, name);
  const draws = ["bytes", "coin", "successes", "below"].map(watch);
  const add = context.mock.method(BandSystem.prototype, "add");
  add.mock.mockImplementationOnce(() => false);
  assert.ok(dpset.contains(encode(["a"], SURE), "a"));
  assert.notDeepEqual(add.mock.calls[0].arguments[0], add.mock.calls[1].arguments[0]);
  for (const draw of draws) assert.ok(new Set(draw.mock.calls.map((call) => call.this)).size > 1);

  add.mock.mockImplementation(() => false);
  add.mock.resetCalls();
  assert.throws(() => encode(["a"], SURE), /64 attempts failed/);
  assert.equal(add.mock.callCount(), 64);
});

test("is at most 12 kB gzipped, and declares what it exports", () => {
  assert.ok(gzipSync(SOURCE).length <= 12_000);
  const types = fs.readFileSync(require.resolve("../encoder.d.ts"), "utf8");
  const declared = types.match(/(?<=^export (function|class) )\w+/gm);
  assert.deepEqual(Object.keys(encoder).sort(), declared.sort());
});

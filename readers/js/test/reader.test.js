// The reader against the golden files that protos/README.md describes.
"use strict";

const assert = require("node:assert/strict");
const fs = require("node:fs");
const path = require("node:path");
const { test } = require("node:test");
const vm = require("node:vm");

const dpset = require("../dpset.js");

const read = (...names) => fs.readFileSync(path.join(__dirname, "..", ...names));
const golden = (name) => read("../../protos/vectors", name);
const load = (file, ...folders) => folders.flatMap((f) => JSON.parse(golden(`${f}/${file}`)));
const hex = (text) => Buffer.from(text, "hex");

const ITEMS = load("items.json", "v1").map(
  ({ text, integer, bytes }) => text ?? (integer ? BigInt(integer) : hex(bytes)),
);
const RECORDS = load("records.json", "v1", "v2", "wire");
const REFUSED = load("refused.json", "v1", "v2", "wire");
const [KEY, RECORD] = [RECORDS[0].key, hex(RECORDS[0].record)];
const EXACT = { key: KEY, trim: false };

const digits = (ask) => ITEMS.map((item) => ({ true: 1, false: 0 })[ask(item)]).join("");
const refusal = (cause) => ({ name: "RefusedError", message: new RegExp(cause) });
const many = (item, options) =>
  Array.from({ length: 200 }, (_, i) => dpset.contains(RECORD, item(i), { key: KEY, ...options }));

/** The reader as a plain script, with nothing but the language around it. */
function bare() {
  const context = vm.createContext({ BigInt: undefined, console: undefined });
  vm.runInContext(read("dpset.js").toString(), context);
  return context.dpset;
}

test("answers each vector, from bytes and from base64 in a bare context", () => {
  const script = bare();
  for (const { name, record, key, answers } of RECORDS) {
    const options = { key, trim: false };
    const [set, base64] = [dpset.readRecord(hex(record), options), hex(record).toString("base64")];
    assert.equal(digits(set.contains), answers, name);
    assert.equal(digits((item) => script.contains(base64, item, options)), answers, name);
  }
});

test("refuses each bad vector for its reason", () => {
  for (const { name, record, key, reason } of REFUSED) {
    // protos/README.md explains the exceptions.
    const madeEarlier = reason === "version" && /^version [23](, checked .*)?$/.test(name);
    const cause = madeEarlier || name.endsWith("its low bits") ? `${reason}|checksum` : reason;
    assert.throws(() => dpset.readRecord(hex(record), { key }), refusal(cause), name);
  }
});

test("reads the golden exports", () => {
  for (const folder of ["v1", "v2"]) {
    const stored = dpset.readExport(golden(`${folder}/store.delimited`), EXACT);
    for (const { user, answers } of load("store.json", folder)) {
      assert.equal(digits((item) => stored.contains(user, item)), answers);
    }
    assert.equal(stored.estimate(42, "apple") > 0, stored.contains("42", "apple"));
    assert.equal(stored.contains("nobody", "apple"), null);
    assert.equal(stored.contains(null, "apple"), null);
  }
});

test("refuses an export that is cut, joined or of another format", () => {
  const whole = golden("v1/store.delimited");
  for (const [data, cause] of [
    [whole.subarray(0, -1), "cut short"],
    [whole.subarray(0, 1), "record 1 of the export: it is cut short"],
    [Buffer.concat([whole, whole]), "already has a record"],
    [golden("v3/incomplete.delimited"), "6 of its 7 pools"],
    [golden("v3/mixed.delimited"), "pools differ"],
    [Buffer.concat([whole, golden("v3/store.delimited")]), "pools differ"],
    [golden("v1/store.tfrecord"), "not a delimited export"],
  ]) {
    assert.throws(() => dpset.readExport(data, EXACT), refusal(cause));
  }
});

test("warns of an empty export", () => {
  for (const empty of [new ArrayBuffer(0), "", "\n"]) {
    const warnings = [];
    const stored = dpset.readExport(empty, { warn: (message) => warnings.push(message) });
    assert.equal(stored.contains("42", "apple"), null);
    assert.match(warnings.join(), /the export is empty/);
  }
  dpset.readExport(golden("v1/store.delimited"), { ...EXACT, warn: assert.fail });
});

test("takes base64 as databases and shell tools print it", () => {
  const base64 = RECORD.toString("base64");
  const wrapped = (width, end) => base64.replace(new RegExp(`.{1,${width}}`, "g"), `$&${end}`);
  const printed = {
    "base64, and the functions of MySQL and PostgreSQL": wrapped(76, "\n"),
    "openssl": wrapped(64, "\n"),
    "MIME, as in Spark": wrapped(76, "\r\n"),
    "mysql --batch, and PostgreSQL's COPY": wrapped(76, "\\n"),
    "a padded column": ` ${base64}  \n`,
    "URLs": RECORD.toString("base64url"),
  };
  for (const [tool, text] of Object.entries(printed)) {
    assert.equal(digits((item) => dpset.contains(text, item, EXACT)), RECORDS[0].answers, tool);
  }
});

test("answers each pool's vector for its user, and for no other", () => {
  for (const { name, record, key, user, answers } of load("records.json", "v3")) {
    const options = { key, trim: false };
    const pool = dpset.readRecord(hex(record), options);
    assert.equal(digits((item) => pool.contains(item, user)), answers, name);
    assert.equal(pool.estimate("apple", user) > 0, answers[0] === "1");
    assert.equal(pool.contains("apple", null), null);
    assert.equal(dpset.poolOf(user, pool.pools, options), pool.user);
    const base64 = hex(record).toString("base64");
    assert.equal(digits((item) => dpset.lookup(base64, user, item, options)), answers, name);
    assert.equal(dpset.lookupEstimate(base64, user, "apple", options), pool.estimate("apple", user));
    assert.equal(dpset.lookup(base64, undefined, "apple", options), null);
    assert.throws(() => pool.contains("apple"), refusal("pooled"));
    assert.throws(() => dpset.estimate(hex(record), "apple", options), refusal("pooled"));
  }
  for (const { name, record, key, user, reason } of load("refused.json", "v3")) {
    const ask = () => dpset.readRecord(hex(record), { key }).contains("apple", user);
    assert.throws(ask, refusal(reason === "pool" ? "another pool" : reason), name);
  }
});

test("reads the pooled export, in which every user has a record", () => {
  const stored = bare().readExport(golden("v3/store.delimited").toString("base64"), EXACT);
  assert.equal(stored.pools, 7);
  for (const { user, answers } of load("store.json", "v3")) {
    assert.equal(digits((item) => stored.contains(user, item)), answers);
  }
  const trimming = dpset.readExport(golden("v3/store.delimited"), { key: KEY, trim: true });
  const asked = (ask, user) => Array.from({ length: 200 }, (_, i) => ask(user, `item-${i}`));
  assert.deepEqual(asked(trimming.contains, " 42 "), asked(stored.contains, 42));
});

test("gives null for what is missing", () => {
  assert.equal(dpset.contains(null, "apple"), null);
  for (const item of [null, undefined, NaN, "", " \x85", new Uint8Array(0)]) {
    assert.equal(dpset.estimate(RECORD, item, { key: KEY, trim: true }), null);
  }
});

test("trims on request, and warns unless told", () => {
  const warnings = [];
  const warn = (message) => warnings.push(message);
  const exact = many((i) => ` secret${i}`, { trim: false, warn });
  const plain = many((i) => `secret${i}`, { warn });
  assert.deepEqual(many((i) => ` secret${i}\u3000`, { trim: true, warn }), plain);
  assert.notDeepEqual(exact, plain);
  assert.deepEqual(warnings, []);
  assert.deepEqual(many((i) => ` secret${i}`, { warn }), exact);
  assert.match(warnings.pop(), /pass trim: true/);
  assert.deepEqual(many((i) => Buffer.from(` secret${i}`), { trim: true, warn }), exact);
  assert.match(warnings.pop(), /bytes with spaces/);
  assert.doesNotMatch(warnings.join(), /secret/);
});

test("warns on the console once", (context) => {
  const warn = context.mock.method(console, "warn", () => {});
  many((i) => ` ${i}`);
  assert.equal(warn.mock.callCount(), 1);
});

test("debiases an answer", () => {
  const signal = 1 - 0.125 - Math.fround(0.043564349);
  const absent = ITEMS[RECORDS[0].answers.indexOf("0")];
  assert.ok(Math.abs(dpset.estimate(RECORD, "apple", EXACT) - 0.875 / signal) < 1e-12);
  assert.ok(Math.abs(dpset.estimate(RECORD, absent, EXACT) + 0.125 / signal) < 1e-12);
  const warnings = [];
  const truncating = hex(load("records.json", "v2")[0].record);
  dpset.estimate(truncating, "apple", { key: KEY, warn: (message) => warnings.push(message) });
  assert.match(warnings.join(), /too low/);
  const trivial = hex(RECORDS.find(({ name }) => name === "trivial, small, open").record);
  assert.throws(() => dpset.estimate(trivial, "apple"), refusal("coin toss"));
});

test("remembers no record and no key that has changed", () => {
  const [record, key] = [Buffer.from(RECORD), hex(KEY)];
  const set = dpset.readRecord(record, { key });
  assert.equal(dpset.contains(record, "apple", EXACT), true);
  record.fill(0, 40, 100);
  assert.throws(() => dpset.contains(record, "apple", EXACT), refusal("checksum"));
  assert.equal(set.contains("apple"), true);
  const base64 = RECORD.toString("base64");
  assert.equal(dpset.contains(base64, "apple", { key }), true);
  key[0] ^= 1;
  assert.throws(() => dpset.contains(base64, "apple", { key }), refusal("needs the key a6655ba0"));
  assert.throws(() => dpset.contains(base64, "apple"), refusal("none was given"));
});

test("refuses what would give a plausible wrong answer", () => {
  for (const item of [0.5, 2 ** 53, true, {}, [1], "a\ud83e"]) {
    assert.throws(() => dpset.contains(RECORD, item, EXACT), TypeError);
  }
  for (const options of [KEY, { key: KEY, trimmed: true }, { key: KEY, trim: "false" }]) {
    assert.throws(() => dpset.contains(RECORD, "apple", options), TypeError);
  }
  for (const text of ["not base64!", "a", "YQ==YQ=="]) {
    assert.throws(() => dpset.contains(text, "apple"), TypeError);
  }
  for (const pools of [0, 1.5, "16", null]) {
    assert.throws(() => dpset.poolOf("42", pools), TypeError);
  }
  assert.throws(() => dpset.contains(RECORD, "a", { key: "master.key" }), refusal("not its path"));
  assert.throws(() => dpset.readRecord(RECORD, EXACT).contains("a", "bob"), refusal("another"));
});

test("declares what it exports, to require and to import", async () => {
  const declared = read("dpset.d.ts").toString().match(/(?<=^export (function|class) )\w+/gm);
  assert.deepEqual(Object.keys(dpset).sort(), declared.sort());
  assert.equal((await import("../dpset.js")).readExport, dpset.readExport);
});

// The reporter's rules, on storages of the caller's own. browser/ tests it on IndexedDB.
"use strict";

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { setImmediate: pause } = require("node:timers/promises");

const dpset = require("dpset-reader");
const { Reporter } = require("dpset-reader/encoder");

const ADA = { user: "ada" };

/** Makes a storage with no lock, which lets other work run between its read and its write. */
function memory(slots = new Map()) {
  return {
    slots,
    async update(name, change) {
      const saved = slots.get(name);
      await pause();
      slots.set(name, change(saved));
    },
  };
}

const reporter = (storage, options) =>
  new Reporter({ epsilon: 40, period: "week", storage, ...options });

/** Returns a function that sets the clock. */
function clock(context, start = "2025-03-12T12:00Z") {
  let now = start;
  context.mock.method(Date, "now", () => Date.parse(now));
  return (time) => (now = time);
}

test("gives one upload per period, whatever else changes", async (context) => {
  const [setClock, storage] = [clock(context), memory()];
  const first = await reporter(storage).report(["a"], { user: " ada " });
  assert.deepEqual([first.user, first.period], ["ada", "2025-03-10"]);
  assert.ok(dpset.contains(first.encoding, "a"));

  setClock("2025-03-16T23:59:59Z");
  assert.deepEqual(await reporter(storage).report(["b"], ADA), first);
  assert.deepEqual(await reporter(storage).report([], { user: "bob", userKey: "other" }), first);
  assert.deepEqual(await reporter(storage, { epsilon: 1 }).report([], ADA), first);
  assert.notDeepEqual(await reporter(storage, { name: "apps" }).report(["a"], ADA), first);

  setClock("2025-03-17T00:00Z");
  const second = await reporter(storage).report(["b"], ADA);
  assert.equal(second.period, "2025-03-17");
  assert.ok(dpset.contains(second.encoding, "b"));

  setClock("2025-03-12T12:00Z");
  assert.deepEqual(await reporter(storage).report(["a"], ADA), second);
});

test("gives one upload to reports that race", async (context) => {
  clock(context);
  const { slots } = memory();
  const racing = Array.from({ length: 10 }, (_, i) => reporter(memory(slots)).report([i], ADA));
  assert.equal(new Set((await Promise.all(racing)).map(({ encoding }) => encoding)).size, 1);
});

test("writes base64 of every length", async () => {
  for (const user of ["a", "ab", "abc"]) {
    const { encoding } = await reporter(memory(), { epsilon: 0 }).report([], { user });
    assert.equal(Buffer.from(encoding, "base64").toString("base64"), encoding);
    assert.equal(dpset.readRecord(encoding).user, user);
  }
});

test("names a period by its first day", async (context) => {
  const setClock = clock(context);
  for (const [time, period, timeZone, name] of [
    ["2025-01-01T00:00Z", "day", undefined, "2025-01-01"],
    ["2025-01-01T00:00Z", "week", undefined, "2024-12-30"],
    ["2024-02-29T23:59Z", "month", undefined, "2024-02-01"],
    ["2024-02-29T23:59Z", "month", "Europe/Paris", "2024-03-01"],
    ["2025-03-10T06:59Z", "week", "America/Los_Angeles", "2025-03-03"],
    ["2025-03-10T07:00Z", "week", "America/Los_Angeles", "2025-03-10"],
  ]) {
    setClock(time);
    assert.equal((await reporter(memory(), { period, timeZone }).report([], ADA)).period, name);
  }
});

test("hands out nothing that is not saved", async () => {
  const full = {
    update(name, change) {
      change(null);
      throw new Error("the disk is full");
    },
  };
  await assert.rejects(reporter(full).report([], ADA), /the disk is full/);
  const forgetful = { update: (name, change) => change(null) };
  await assert.rejects(reporter(forgetful).report([], ADA), /did not keep the record/);
  await assert.rejects(reporter({ update() {} }).report([], ADA), /no report/);
  await assert.rejects(reporter(undefined).report([], ADA), /no IndexedDB/);
});

test("encodes once for a storage that runs a change again", async () => {
  const storage = memory();
  const retrying = {
    update: (name, change) => storage.update(name, (saved) => (change(saved), change(saved))),
  };
  assert.ok(dpset.contains((await reporter(retrying).report(["a"].values(), ADA)).encoding, "a"));
});

test("skips the period in which it finds its record damaged", async (context) => {
  const [setClock, storage] = [clock(context), memory()];
  await reporter(storage).report([], ADA);
  storage.slots.set("default", storage.slots.get("default").slice(0, 40));
  await assert.rejects(reporter(storage).report([], ADA), /damaged/);
  await assert.rejects(reporter(storage).report([], ADA), /damaged/);
  setClock("2025-03-17T00:00Z");
  assert.equal((await reporter(storage).report([], ADA)).period, "2025-03-17");
});

test("saves nothing after a wrong call", async () => {
  const storage = memory();
  await assert.rejects(reporter(storage).report("a", ADA), TypeError);
  await assert.rejects(reporter(storage).report([], { ...ADA, period: "2030-01-01" }), TypeError);
  await assert.rejects(reporter(storage).report([], {}), /user is missing/);
  assert.equal(storage.slots.size, 0);
  const wrong = [{ period: "2025-03-10" }, { epsilon: "3" }, { name: 1 }, { timezone: "UTC" }];
  for (const options of wrong) assert.throws(() => reporter(storage, options), TypeError);
  assert.throws(() => reporter(new Map()), /needs the method update/);
  assert.throws(() => reporter(storage, { timeZone: "Mars/Olympus" }), RangeError);
});

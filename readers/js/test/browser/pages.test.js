// The package in real pages, with the reporter on IndexedDB.
"use strict";

const assert = require("node:assert/strict");
const { once } = require("node:events");
const fs = require("node:fs");
const http = require("node:http");
const path = require("node:path");
const { test } = require("node:test");

const withBrowser = require("./chromium.js");

/** Serves the package's files, and a blank page at any other path. */
function serve({ url }, response) {
  const isScript = /\.m?js$/.test(url);
  response.setHeader("Content-Type", `text/${isScript ? "javascript" : "html"}; charset=utf-8`);
  response.end(isScript ? fs.readFileSync(path.join(__dirname, "../..", url)) : "<!doctype html>");
}

/** Runs in a page: reports under each name at once. */
async function reportAll(names) {
  const { Reporter } = await import("/encoder.mjs");
  const report = (name) =>
    new Reporter({ epsilon: 3, period: "month", name }).report(["a"], { user: "ada" });
  return Promise.all(names.map(report));
}

test("in a browser", async (context) => {
  const server = http.createServer(serve).listen(0, "127.0.0.1");
  await once(server, "listening");
  context.after(() => server.close());

  await withBrowser(async (profile) => {
    await profile.clock.setFixedTime("2025-03-12T12:00Z");
    const [page, other] = [await profile.newPage(), await profile.newPage()];
    for (const tab of [page, other]) await tab.goto(`http://127.0.0.1:${server.address().port}`);

    await context.test("the package loads as scripts, as modules and in a worker", async () => {
      for (const url of ["/dpset.js", "/encoder.js"]) await page.addScriptTag({ url });
      const answers = await page.evaluate(async () => {
        const ask = (reader, { encode }) =>
          reader.contains(encode(["é"], { epsilon: 40, user: "ada" }), "é");
        const code = `importScripts("${origin}/encoder.js");
          new dpsetEncoder.Reporter({ epsilon: 40, period: "day", name: "worker" })
            .report(["é"], { user: "ada" }).then(postMessage, postMessage);`;
        const worker = new Worker(URL.createObjectURL(new Blob([code])));
        const { data } = await new Promise((resolve) => (worker.onmessage = resolve));
        return [
          ask(dpset, dpsetEncoder),
          ask(await import("/dpset.mjs"), await import("/encoder.mjs")),
          ask(await import("/src/reader.mjs"), await import("/src/encoder/index.mjs")),
          dpset.contains(data.encoding, "é"),
        ];
      });
      assert.deepEqual(answers, [true, true, true, true]);
    });

    await context.test("tabs that race end up with one record, which a reload keeps", async () => {
      const names = Array.from({ length: 40 }, (_, i) => `race-${i}`);
      const [first, second] = await Promise.all(
        [page, other].map((tab) => tab.evaluate(reportAll, names)),
      );
      assert.deepEqual(second, first);
      assert.equal(new Set(first.map(({ encoding }) => encoding)).size, names.length);
      await page.reload();
      assert.deepEqual(await page.evaluate(reportAll, names), first);
    });

    await context.test("a write that fails hands out nothing", async () => {
      await other.evaluate(() => {
        const { put } = IDBObjectStore.prototype;
        IDBObjectStore.prototype.put = function (...values) {
          put.apply(this, values).onsuccess = () => this.transaction.abort();
        };
      });
      await assert.rejects(other.evaluate(reportAll, ["unsaved"]), /could not be saved/);
    });
  });
});

// The manual's "Try it" page, as `make docs` builds it, opened from a file on a phone's screen.
"use strict";

const assert = require("node:assert/strict");
const path = require("node:path");
const { test } = require("node:test");
const { pathToFileURL } = require("node:url");

const withBrowser = require("./chromium.js");

const PAGE = path.join(__dirname, "../../../../build/site/docs/start/try-it.html");

async function tryIt(profile) {
  const page = await profile.newPage();
  const requests = [];
  page.on("request", (request) => requests.push(request.url()));
  const text = (id) => page.textContent(`#${id}`);
  const number = async (id) => parseInt((await text(id)).replace(",", ""));
  await page.goto(pathToFileURL(PAGE).href);
  assert.deepEqual([await text("false-yes"), await text("false-no")], ["5.1%", "4.7%"]);

  await page.fill("#items", Array.from({ length: 2000 }, (_, i) => i).join());
  assert.ok((await number("size")) > 1500);

  await page.fill("#items", "<b>tea</b>, coffee,, coffee\n");
  const chips = await page.locator("#members li").allTextContents();
  assert.match(chips.join(), /^<b>tea<\/b> (yes|no),coffee (yes|no)$/);
  await page.fill("#question", "coffee");
  assert.equal(await text("answer"), chips[1]);
  const record = await text("record");
  assert.equal(record.length, 2 * (await number("size")));
  await page.click("#again");
  assert.notEqual(await text("record"), record);

  // At ε = 2 a count's standard error is 14, and a count of yeses would be 110 too low.
  await page.fill("#epsilon", "2");
  await page.fill("#holders", "950");
  await page.getByText("The interval").waitFor();
  assert.equal(await text("false-yes"), "12.5%");
  assert.equal(await page.locator("#devices i.yes").count(), await number("yeses"));
  assert.equal(await page.locator("#devices :is(.yes:not(.wrong), .no.wrong)").count(), 950);
  const [low, estimate] = [await number("interval"), await number("estimate")];
  assert.ok(Math.abs(estimate - 950) < 80, `${estimate} is far from 950`);
  assert.ok(estimate === 1000 || Math.abs(estimate - low - 28) < 3);

  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
  assert.deepEqual(requests.filter((url) => !/^(file|data):/.test(url)), []);
}

test("the page encodes a set, and counts over a thousand devices", () =>
  withBrowser(tryIt, { viewport: { width: 340, height: 700 } }));

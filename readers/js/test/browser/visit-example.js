// The browser's side of tests/devices/browser_example.py: a visit, a reload and a second tab, and
// then a visit in the next week.
"use strict";

const assert = require("node:assert/strict");

const withBrowser = require("./chromium.js");

const [url, laterBookmarks] = process.argv.slice(2);

async function visit(page) {
  await page.goto(url);
  await page.locator("#status", { hasNotText: "Reporting" }).waitFor();
  assert.match(await page.textContent("#status"), /^Sent/);
}

withBrowser(async (profile) => {
  await profile.clock.setFixedTime("2025-03-12T12:00Z");
  const page = await profile.newPage();
  await visit(page);
  await page.fill("#bookmarks", laterBookmarks);
  await visit(page);
  await visit(await profile.newPage());
  await profile.clock.setFixedTime("2025-03-19T12:00Z");
  await visit(page);
});

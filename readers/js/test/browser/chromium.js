// Starts the machine's own Chromium, which can reach nothing but loopback.
"use strict";

const { chromium } = require("playwright-core");

/** Runs `work` with a fresh profile, and fails if one of its pages throws. */
module.exports = async function withBrowser(work, options) {
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
    args: [
      "--disable-background-networking",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
      "--no-proxy-server",
    ],
  });
  try {
    const context = await browser.newContext(options);
    context.setDefaultTimeout(120_000);
    const errors = [];
    context.on("weberror", (event) => errors.push(event.error()));
    await work(context);
    if (errors.length) throw errors[0];
  } finally {
    await browser.close();
  }
};

// Each way to load the package, in a project of each type. The browser's tests cover pages.
"use strict";

const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const { after, test } = require("node:test");

const PACKAGE = path.join(__dirname, "..");
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "dpset-"));
after(() => fs.rmSync(scratch, { recursive: true }));

const run = (command, args, cwd) => execFileSync(command, args, { cwd, encoding: "utf8" }).trim();
const archive = run("npm", ["pack", "--silent", "--pack-destination", scratch], PACKAGE);

/** Makes a project that has the packed package installed, and copies of the single files. */
function project(type) {
  const folder = path.join(scratch, type);
  const installed = path.join(folder, "node_modules/dpset-reader");
  fs.mkdirSync(installed, { recursive: true });
  run("tar", ["-xf", path.join(scratch, archive), "--strip-components=1"], installed);
  fs.writeFileSync(path.join(folder, "package.json"), JSON.stringify({ type }));
  for (const name of fs.readdirSync(installed).filter((name) => /\.m?js$/.test(name))) {
    fs.copyFileSync(path.join(installed, name), path.join(folder, name));
  }
  return folder;
}

// Each line leaves a function in `loaded`.
const ANYWHERE = [
  'import { contains as loaded } from "dpset-reader";',
  'import dpset from "dpset-reader"; const loaded = dpset.contains;',
  'import { contains as loaded } from "dpset-reader/dpset.js";',
  'import { contains as loaded } from "./dpset.mjs";',
  'const loaded = require("dpset-reader").contains;',
  'const loaded = require("dpset-reader/dpset").contains;',
  'import { Reporter as loaded } from "dpset-reader/encoder";',
  'import { encode as loaded } from "./encoder.mjs";',
  'const loaded = require("dpset-reader/encoder").encode; loaded([], { epsilon: 1, user: 1 });',
];
const WAYS = {
  commonjs: [
    ...ANYWHERE,
    'import { contains as loaded } from "./dpset.js";',
    'const loaded = require("./dpset.js").contains; if (globalThis.dpset) throw "a global";',
  ],
  module: [
    ...ANYWHERE,
    'import "./dpset.js"; const loaded = dpset.contains;',
    'import "./encoder.js"; const loaded = dpsetEncoder.encode;',
  ],
};

for (const [type, ways] of Object.entries(WAYS)) {
  test(`loads in a project of type ${type}`, () => {
    const folder = project(type);
    for (const way of ways) {
      const main = way.startsWith("import") ? "main.mjs" : "main.cjs";
      fs.writeFileSync(path.join(folder, main), `${way}\nconsole.log(typeof loaded);`);
      assert.equal(run(process.execPath, [main], folder), "function", way);
    }
  });
}

// JavaScript's side of verdicts.py.
const { readFileSync } = require("node:fs");
const dpset = require("../../readers/js");

function verdict(record, keyFile) {
  try {
    const key = keyFile ? readFileSync(keyFile) : null;
    const set = dpset.readRecord(Buffer.from(record, "hex"), { key });
    const user = set.pools ? "ada" : undefined;
    return Array.from({ length: 20 }, (_, item) => Number(set.contains(item, user))).join("");
  } catch (error) {
    if (error instanceof dpset.RefusedError) return "refused";
    throw error;
  }
}

const lines = readFileSync(0, "utf8").trimEnd().split("\n");
console.log(lines.map((line) => verdict(...line.split(","))).join("\n"));

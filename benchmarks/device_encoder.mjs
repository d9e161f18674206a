// Times the JavaScript encoder against the reader, by CPU time: node benchmarks/device_encoder.mjs
import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";

import { readRecord } from "../readers/js/dpset.mjs";
import { encode } from "../readers/js/encoder-node.js";

const ROUNDS = 15;
const CALLS = 20;
const items = Array.from({ length: 1000 }, (_, i) => `item-${i}`);

function milliseconds(work) {
  const before = process.cpuUsage();
  for (let i = 0; i < CALLS; i++) work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000 / CALLS;
}

const encodeAll = () => encode(items, { epsilon: 3, user: "ada" });
const set = readRecord(encodeAll(), { trim: true });
const askAll = () => items.filter((item) => set.contains(item));

let encoding = Infinity;
let asking = Infinity;
for (let round = 0; round < ROUNDS; round++) {
  encoding = Math.min(encoding, milliseconds(encodeAll));
  asking = Math.min(asking, milliseconds(askAll));
}
const gzipped = gzipSync(readFileSync(new URL("../readers/js/encoder.js", import.meta.url)));
console.log(`encoding 1,000 items: ${encoding.toFixed(2)} ms`);
console.log(`asking about them:    ${asking.toFixed(2)} ms`);
console.log(`ratio:                ${(encoding / asking).toFixed(2)}`);
console.log(`encoder.js, gzipped:  ${gzipped.length} bytes`);

// The "Try it" page. It is a plain script, since a page opened from a file cannot load modules.
/* global dpset, dpsetEncoder */
"use strict";

const OTHERS = "baking birding climbing cinema fishing knitting opera pottery running surfing";
const MOST_ANSWERS = 40;
const DEVICES = 1000;
const DEVICES_PER_FRAME = 20;

const element = (id) => document.getElementById(id);
const show = (id, text) => (element(id).textContent = text);
const whole = (number) => Math.round(number).toLocaleString("en-US");
const percent = (share) => `${(100 * share).toPrecision(share < 0.1 ? 2 : 3)}%`;
const classOf = (answer, truth) => `${answer ? "yes" : "no"}${answer === truth ? "" : " wrong"}`;

/** Encodes a set as a device would, and opens the record as a collector would. */
function release(items, user) {
  const bytes = dpsetEncoder.encode(items, { epsilon: element("epsilon").valueAsNumber, user });
  return { bytes, record: dpset.readRecord(bytes, { trim: true }) };
}

// ---- One device ----

let device;

function showAnswers(id, items) {
  const chips = items.slice(0, MOST_ANSWERS).flatMap((item) => {
    const answer = device.record.contains(item);
    if (answer === null) return [];
    const chip = document.createElement("li");
    const word = document.createElement("strong");
    word.textContent = answer ? "yes" : "no";
    chip.append(`${item} `, word);
    chip.className = classOf(answer, device.items.has(item));
    if (answer !== device.items.has(item)) chip.title = "This answer is wrong.";
    return [chip];
  });
  element(id).replaceChildren(...chips);
}

const answerQuestion = () => showAnswers("answer", [element("question").value.trim()]);

function encodeDevice() {
  const typed = element("items").value.split(/[,\n]/);
  const items = new Set(typed.map((item) => item.trim()).filter(Boolean));
  try {
    device = { items, ...release(items, "you") };
    element("problem").hidden = true;
  } catch (error) {
    show("problem", `This set was not encoded: ${error.message}.`);
    element("problem").hidden = false;
    return;
  }
  show("size", `${whole(device.bytes.length)} bytes`);
  show("false-yes", percent(device.record.falsePositiveRate));
  show("false-no", percent(device.record.falseNegativeRate));
  show("record", Array.from(device.bytes, (byte) => byte.toString(16).padStart(2, "0")).join(""));
  showAnswers("members", [...items]);
  showAnswers("others", OTHERS.split(" ").filter((item) => !items.has(item)));
  answerQuestion();
}

// ---- A thousand devices ----

const dots = Array.from({ length: DEVICES }, () => document.createElement("i"));
let nextFrame;

function showCount({ yeses, estimate, variance }, holders) {
  const possible = (count) => Math.min(Math.max(count, 0), DEVICES);
  const margin = 1.96 * Math.sqrt(variance);
  const low = possible(Math.floor(estimate - margin));
  const high = possible(Math.ceil(estimate + margin));
  show("yeses", whole(yeses));
  show("estimate", whole(possible(estimate)));
  show("interval", `${whole(low)}–${whole(high)}`);
  element("band").style.left = `${(100 * low) / DEVICES}%`;
  element("band").style.width = `${(100 * (high - low)) / DEVICES}%`;
  const verb = low <= holders && holders <= high ? "holds" : "misses";
  return `The interval ${verb} the true count. About 19 in 20 hold it.`;
}

function runDevices() {
  const holders = element("holders").valueAsNumber;
  const totals = { yeses: 0, estimate: 0, variance: 0 };
  show("holders-value", whole(holders));
  show("verdict", "Encoding…");
  element("truth").style.setProperty("--share", holders / DEVICES);
  for (const dot of dots) dot.className = "";

  function runFrom(first) {
    for (let i = first; i < first + DEVICES_PER_FRAME; i++) {
      const { record } = release(i < holders ? ["chess", "jazz"] : ["chess"], i);
      const answer = record.contains("jazz");
      // The mean of x is 1 for a holder and else 0, and the mean of x·(x − 1) is its variance.
      const x = record.estimate("jazz");
      totals.yeses += answer;
      totals.estimate += x;
      totals.variance += x * (x - 1);
      dots[i].className = classOf(answer, i < holders);
    }
    const verdict = showCount(totals, holders);
    const next = first + DEVICES_PER_FRAME;
    if (next < DEVICES) nextFrame = requestAnimationFrame(() => runFrom(next));
    else show("verdict", verdict);
  }
  cancelAnimationFrame(nextFrame);
  runFrom(0);
}

function runAll() {
  show("epsilon-value", element("epsilon").value);
  encodeDevice();
  runDevices();
}

element("devices").append(...dots);
element("epsilon").addEventListener("input", runAll);
element("items").addEventListener("input", encodeDevice);
element("again").addEventListener("click", encodeDevice);
element("question").addEventListener("input", answerQuestion);
element("holders").addEventListener("input", runDevices);
element("rerun").addEventListener("click", runDevices);
runAll();

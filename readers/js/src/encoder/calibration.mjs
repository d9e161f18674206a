// From ε to the integers that the encoder uses. They are those of Python's `Plan(epsilon)`.
//
// With drop chance p, t accepted readings out of q, a padding coin γ and a failure bound f, a
// record is ε-private whenever both of these hold (docs/design/proofs.md):
//
//     p·(1 − f) >= e^−ε                 p + (1 − p)·(q/t)/γ <= e^ε·(1 − f)
//
// Floating point only picks among candidates. `checkTheorem` has the last word, in exact integers.
import { BAND, TRIVIAL } from "../wire.mjs";

/** A coin of threshold c succeeds when a uniform 32-bit word is below c. */
export const COIN = 2 ** 32;
const MAX_BITS = 16;
const NEAR_ENOUGH = 1.05;
// No plan improves beyond this ε, and spending less than allowed is safe.
const USEFUL_EPSILON = 64;

// In exact arithmetic, p is drop/C, γ is grow/C, and e^ε·(1 − f) is at least budget/ONE.
const C = BigInt(COIN);
const ONE = 1n << 256n;

const ceilDivide = (a, b) => Number((a + b - 1n) / b);

/** Returns e^ε·(1 − 2^−16) in units of 1/ONE, from a series whose terms are all rounded down. */
function budgetOf(epsilon) {
  const x = BigInt(Math.floor(Math.min(epsilon, USEFUL_EPSILON) * Number(ONE)));
  let sum = 0n;
  for (let term = ONE, n = 1n; term > 0n; n++) {
    sum += term;
    term = (term * x) / (n * ONE);
  }
  return (sum * 65535n) / 65536n;
}

/** Returns (q/t)/γ as a fraction: how much likelier a kept item can make a record. */
const gainOf = ({ bits, accept, grow }) => [C << BigInt(bits), BigInt(accept) * BigInt(grow)];

/** Returns the least drop threshold that satisfies both inequalities. */
function leastDrop(budget, plan) {
  const [above, below] = gainOf(plan);
  const forAbsent = ceilDivide(ONE * C, budget);
  const forPresent = ceilDivide((above * ONE - budget * below) * C, (above - below) * ONE);
  return Math.max(forAbsent, forPresent);
}

/** Returns the least padding threshold that satisfies the second inequality. */
function leastGrow(budget, { bits, accept, drop }) {
  const kept = BigInt(COIN - drop) << BigInt(bits);
  return ceilDivide(kept * C * ONE, BigInt(accept) * (budget * C - BigInt(drop) * ONE));
}

/** Throws unless the plan's own integers make it ε-private. */
export function checkTheorem(plan, epsilon) {
  const budget = budgetOf(epsilon);
  const drop = BigInt(plan.drop);
  const [above, below] = gainOf(plan);
  const isChance = (threshold) => threshold > 0 && threshold < COIN;
  const first = drop * budget >= C * ONE;
  const second = (drop * below + (C - drop) * above) * ONE <= budget * C * below;
  if (!(isChance(plan.drop) && isChance(plan.grow) && first && second)) {
    throw new Error("the plan breaks the privacy theorem, so nothing was encoded");
  }
}

const falsePositiveRate = ({ bits, accept }) => accept / 2 ** bits;
export const falseNegativeRate = (plan) => (plan.drop / COIN) * (1 - falsePositiveRate(plan));
const errorOf = (plan) => Math.max(falsePositiveRate(plan), falseNegativeRate(plan));

// Where nothing beats a coin toss, every item is dropped and the record has no columns.
const COIN_TOSS = { mechanism: TRIVIAL, bits: 1, accept: 1, drop: COIN, grow: 0 };

/** Returns the plan of the fewest bits that errs within 5% of the best, or else errs least. */
export function calibrate(epsilon) {
  const budget = budgetOf(epsilon);
  const sizeEpsilon = Math.min(0.03, epsilon / 10);
  const grow = Math.ceil(Math.exp(-sizeEpsilon) * COIN);
  const ideal = (Math.exp(-epsilon) / (1 + Math.exp(-epsilon))) * Math.exp(sizeEpsilon);

  let best = COIN_TOSS;
  for (let bits = 1; bits <= MAX_BITS; bits++) {
    const below = Math.floor(2 ** bits * ideal);
    for (const near of [below, below + 1]) {
      const accept = Math.min(Math.max(near, 1), 2 ** bits - 1);
      const candidate = { mechanism: BAND, bits, accept, grow };
      candidate.drop = leastDrop(budget, candidate);
      if (candidate.drop < COIN && errorOf(candidate) < errorOf(best)) best = candidate;
    }
    if (best !== COIN_TOSS && errorOf(best) <= NEAR_ENOUGH * ideal) break;
  }
  if (best === COIN_TOSS) return best;

  // The size gets all of the budget that is left, which shortens the padding.
  const plan = { ...best, grow: leastGrow(budget, best) };
  checkTheorem(plan, epsilon);
  return plan;
}

// Pairs of rows and spare columns, joined by straight lines. Tests hold them equal to Python's.
const KNOTS = [
  [0, 16], [240, 16], [241, 18], [600, 19], [700, 20], [800, 23], [1000, 29], [1500, 46],
  [2 ** 11, 67], [2 ** 12, 152], [2 ** 13, 343], [2 ** 14, 735], [2 ** 15, 1540], [2 ** 16, 3200],
  [2 ** 17, 6625], [2 ** 18, 13650], [2 ** 19, 28070], [2 ** 20, 57650], [2 ** 21, 118260],
  [2 ** 22, 242660], [2 ** 23, 497120], [2 ** 24, 1017800], [2 ** 25, 2082800],
];

/** Returns a multiple of 8 columns in which so many rows are dependent with chance at most f. */
export function columns(rows) {
  const next = KNOTS.findIndex(([knot]) => knot > rows);
  // No plan pads this far with a chance above 2^−128.
  if (next < 0) throw new Error("the padding is too long, so the random source is broken");
  const [[from, least], [to, most]] = KNOTS.slice(next - 1, next + 1);
  const spare = least + Math.ceil(((rows - from) * (most - least)) / (to - from));
  return 8 * Math.ceil((rows + spare) / 8);
}

// From one user's set to a record. encoder.d.ts documents the interface.
import { eightBytes } from "../bytes.mjs";
import { serialize } from "../wire.mjs";
import { calibrate, falseNegativeRate } from "./calibration.mjs";
import { checkedEpsilon, checkedOptions, checkedUser, digestsOf, keyOf } from "./inputs.mjs";
import { release, VERSION } from "./mechanism.mjs";

const floatView = new DataView(new ArrayBuffer(4));

/** Returns the bytes of the nearest 32-bit float, or of one that is some steps above it. */
function float(value, steps = 0) {
  floatView.setFloat32(0, value);
  return eightBytes(floatView.getUint32(0) + steps).slice(0, 4);
}

// Rounding ε down would claim more privacy than the plan gives.
const floatAtLeast = (value) => float(value, Math.fround(value) < value ? 1 : 0);

// Calibrating takes longer than encoding a small set, and an app has one ε.
let last = {};

function planOf(epsilon) {
  if (last.epsilon !== epsilon) last = { epsilon, plan: calibrate(epsilon) };
  return last.plan;
}

export function encode(items, options) {
  checkedOptions(options, ["epsilon", "user", "userKey"]);
  const epsilon = checkedEpsilon(options.epsilon);
  const user = checkedUser(options.user);
  const key = keyOf(user, options.userKey);
  const plan = planOf(epsilon);
  const { salt, solution } = release(digestsOf(items), plan, key.secret);
  return serialize({
    version: VERSION,
    user,
    mechanism: plan.mechanism,
    epsilon: floatAtLeast(epsilon),
    bits: plan.bits,
    accept: plan.accept,
    misses: float(falseNegativeRate(plan)),
    salt,
    keyId: key.id,
    solution,
  });
}

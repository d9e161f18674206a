// The band mechanism: from a set to a salt and a solution, which are all that may be published.
import { keyed } from "../blake3.mjs";
import { NO_BYTES } from "../bytes.mjs";
import { rowKeyOf } from "../keys.mjs";
import { TRIVIAL } from "../wire.mjs";
import { BandSystem } from "./band.mjs";
import { columns } from "./calibration.mjs";
import { Noise } from "./noise.mjs";

export const VERSION = 1; // Of the record format.
const MAX_ATTEMPTS = 64;

/** Makes one attempt, with noise of its own. Returns null if the kept items' rows are dependent. */
function attempt(digests, { mechanism, bits, accept, drop, grow }, userKey) {
  const noise = new Noise();
  const salt = noise.bytes(8);
  if (mechanism === TRIVIAL) return { salt, solution: NO_BYTES };

  const rowKey = rowKeyOf(userKey, { version: VERSION, mechanism, salt });
  const kept = digests.filter(() => !noise.coin(drop));
  const system = new BandSystem(columns(kept.length + noise.successes(grow)) / 8);
  for (const digest of kept) {
    if (!system.add(keyed(rowKey, digest), noise.below(accept))) return null;
  }
  return { salt, solution: system.solve(bits, noise) };
}

/** Returns the first attempt that succeeds. The digests must be distinct. */
export function release(digests, plan, userKey) {
  for (let i = 0; i < MAX_ATTEMPTS; i++) {
    const success = attempt(digests, plan, userKey);
    if (success) return success;
  }
  throw new Error(`${MAX_ATTEMPTS} attempts failed, so the random source is broken`);
}

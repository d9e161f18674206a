// The encoder's interface, which encoder.d.ts documents.
// To audit its privacy, read mechanism.mjs, and then noise.mjs, calibration.mjs and band.mjs.
export { encode } from "./encode.mjs";
export { Reporter } from "./reporter.mjs";

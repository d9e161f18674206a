export * from "./encoder.js";

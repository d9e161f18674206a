export * from "./dpset.js";

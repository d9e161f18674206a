// The encoder's entry in Node. Before version 19, Node keeps its generator out of the globals.
globalThis.crypto ??= require("node:crypto").webcrypto;
module.exports = require("./encoder.js");

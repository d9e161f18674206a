// A stand-in for the platform's generator that repeats itself, so that tests cannot fail by chance.
"use strict";

const { createCipheriv } = require("node:crypto");

module.exports = function seededCrypto(seed) {
  const stream = createCipheriv("aes-128-ctr", Buffer.alloc(16, String(seed)), Buffer.alloc(16));
  return {
    getRandomValues(words) {
      const bytes = new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
      bytes.set(stream.update(Buffer.alloc(bytes.length)));
    },
  };
};

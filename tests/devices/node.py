"""Runs the JavaScript encoder for the tests of this folder, which `make test-js` runs."""

import base64
import json
import subprocess

from tests.support import ROOT

PACKAGE = ROOT / "readers/js"

_PROGRAM = """
import {{ readFileSync }} from "node:fs";
import seededCrypto from "./test/seeded-crypto.js";
import * as module from {module};
const {{ given, seed }} = JSON.parse(readFileSync(0, "utf8"));
const value = seed === null ? (await import("node:crypto")).webcrypto : seededCrypto(seed);
Object.defineProperty(globalThis, "crypto", {{ value }});
const base64 = (bytes) => Buffer.from(bytes).toString("base64");
console.log(JSON.stringify({expression}));
"""


def evaluate(expression, given=None, *, module=PACKAGE / "encoder.mjs", seed=0):
    """Returns the value of an expression, which sees `module`, `given` and `base64()`."""
    program = _PROGRAM.format(module=json.dumps(module.as_uri()), expression=expression)
    done = subprocess.run(
        ["node", "--input-type=module", "--eval", program],
        input=json.dumps({"given": given, "seed": seed}),
        cwd=PACKAGE,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def encode_all(calls):
    """Returns a record's bytes for each pair of items and options."""
    records = evaluate("given.map((call) => base64(module.encode(...call)))", calls)
    return list(map(base64.b64decode, records))

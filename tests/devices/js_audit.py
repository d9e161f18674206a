"""The statistical audit of tests/audit, on the JavaScript encoder.

`make test-js` runs the short form, which is seeded. `python -m tests.devices.js_audit` runs the
long one, on the platform's generator.
"""

import base64
import sys

import pyarrow as pa
import pytest

from dpset_beam import Plan
from tests.audit.bounds import both_bounds
from tests.audit.cases import CASES
from tests.audit.trials import EXTRA_ROWS, Case, features_of
from tests.devices import node

ENCODER = node.PACKAGE / "encoder.mjs"
# Each trial encodes the audited user's set, and then a bystander's empty one.
_TRIALS = """Array.from({ length: 2 * given.trials }, (_, i) =>
  base64(module.encode(i % 2 ? [] : given.items, { epsilon: given.epsilon, user: i })))"""

# A piece of the encoder's code, and what a bug puts in its place.
BUGS = {
    "free variables left at zero": ("plane[i] = noise.word()", "plane[i] = 0"),
    "a size without noise": ("kept.length + noise.successes(grow)", "kept.length"),
    "no dropping": ("!noise.coin(drop)", "true"),
    "targets that are all zero": ("noise.below(accept)", "0"),
    "two coins for a duplicate": ("String.fromCharCode.apply(null, hashed)", "distinct.size"),
    "the same noise for two users": (
        "const noise = new Noise();",
        "const noise = new Noise();"
        "if ((globalThis.turn ^= 1)) globalThis.held = noise.words.slice();"
        "else noise.words.set(globalThis.held);",
    ),
}


def observe(case, trials, module, seed, *, larger):
    items = [*range(case.items), *(EXTRA_ROWS if larger else [])]
    given = {"items": items, "epsilon": case.plan.epsilon, "trials": trials}
    records = node.evaluate(_TRIALS, given, module=module, seed=seed and seed + larger)
    return features_of(pa.array(map(base64.b64decode, records), pa.large_binary()))


def audit(case, trials, module=ENCODER, seed=1):
    """Returns a lower bound on the ε of the encoder in `module`."""
    observed = (observe(case, trials, module, seed, larger=larger) for larger in (False, True))
    return max(both_bounds(*observed)).epsilon


@pytest.mark.parametrize(
    ("case", "trials"), [(CASES["adaptive, empty"], 50_000), (Case("tiny", Plan(2), 3), 25_000)]
)
def test_the_bound_is_below_epsilon_and_within_a_tenth_of_it(case, trials):
    assert 0.9 * case.plan.epsilon <= audit(case, trials) <= case.plan.epsilon


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(bug, tmp_path):
    right, wrong = BUGS[bug]
    code = ENCODER.read_text(encoding="utf-8")
    assert code.count(right) == 1
    (broken := tmp_path / ENCODER.name).write_text(code.replace(right, wrong), encoding="utf-8")
    case = CASES["adaptive, empty"]
    assert audit(case, 8_000, broken) > case.plan.epsilon


def main(word="adaptive"):
    failed = False
    for case in (case for name, case in CASES.items() if "adaptive" in name and word in name):
        trials = 300_000 if case.items < 100 else 40_000
        bound, epsilon = audit(case, trials, seed=None), case.plan.epsilon
        print(f"{case.items} items, {trials:,} trials: {bound:.3f} of ε = {epsilon:g}", flush=True)
        failed |= not 0.9 * epsilon <= bound <= epsilon
    return failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

"""How large records are, and what other settings would trade for space."""

import argparse
import math
from typing import Any

from dpset_beam._calibration.lower_bounds import space_lower_bound
from dpset_beam._calibration.theorem import MAX_BITS
from dpset_beam._cli.flags.flags import plan_of
from dpset_beam._cli.terminal import text
from dpset_beam._plans.plan import Plan, calibration_of

_TYPICAL_SIZES = (1, 10, 100, 1_000, 10_000, 100_000, 1_000_000)


def figures(plan: Plan, args: argparse.Namespace) -> dict[str, Any]:
    largest = plan.max_items or _TYPICAL_SIZES[-1]
    widths = range(1, MAX_BITS + 1) if plan.mechanism == "band" and not plan.pools else ()
    by_bits = [plan_of(args, epsilon=plan.epsilon, bits=bits, within=None) for bits in widths]
    return {
        "mechanism": calibration_of(plan).mechanism,
        "bits": plan.bits,
        "sizes": [
            {
                "items": items,
                "solution_bytes": plan.solution_bytes(items),
                "lower_bound_bytes": math.ceil(space_lower_bound(items, plan.error) / 8),
            }
            for items in [*(size for size in _TYPICAL_SIZES if size < largest), largest]
        ],
        "by_bits": [
            {
                "bits": other.bits,
                "false_positive_rate": other.false_positive_rate,
                "false_negative_rate": other.false_negative_rate,
                "items": plan.max_items or 1_000,
                "solution_bytes": other.solution_bytes(1_000),
            }
            for other in by_bits
            if other.error < 0.5
        ],
    }


def words(report: dict[str, Any]) -> list[str]:
    sizes = [["items", "bytes", "lower bound"]]
    sizes += [[f"{value:,}" for value in row.values()] for row in report["sizes"]]
    intro = (
        "The size of a solution, beside the least possible at this error. A record adds its user "
        f"id and at most {56 if report['pools'] else 51 if report['within'] else 48} bytes."
    )
    sections = [f"{text.wrapped(intro)}\n{text.table(sizes)}"]
    if by_bits := report["by_bits"]:
        size = f"bytes for {by_bits[0]['items']:,}"
        rows = [("--bits", "false positives", "false negatives", size)]
        rows += [
            (
                f"{row['bits']}{' (this plan)' if row['bits'] == report['bits'] else ''}",
                text.percent(row["false_positive_rate"]),
                text.percent(row["false_negative_rate"]),
                f"{row['solution_bytes']:,}",
            )
            for row in by_bits
        ]
        sections.append(f"Error against space:\n{text.table(rows)}")
    return sections

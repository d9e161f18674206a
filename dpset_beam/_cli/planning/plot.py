"""Draws error, precision and size against ε."""

import argparse
import contextlib
from typing import Any

import numpy as np

from dpset_beam._calibration.lower_bounds import error_lower_bound
from dpset_beam._cli.flags.flags import plan_of
from dpset_beam._cli.planning.accuracy import PREVALENCES
from dpset_beam._cli.terminal import drawing
from dpset_beam._errors import DpsetError
from dpset_beam._plans import forecast
from dpset_beam._plans.plan import Plan

_POINTS = 64
_SET_SIZES = (1_000, 100, 10)
_WHY_SIZE_JUMPS = (
    "Why size jumps: a false-positive rate is a fraction t / 2^bits. Some values of ε need more "
    "bits or more padding to come close to their ideal rate, so a nearby ε may be cheaper."
)


def draw(chosen: Plan | None, args: argparse.Namespace) -> None:
    """The other settings stay as the flags give them. The chosen ε, if any, is marked."""
    with drawing.figure(args, width=13) as figure:
        _fill(figure.subplots(1, 3), _plans(chosen, args), chosen, args)


def _plans(chosen: Plan | None, args: argparse.Namespace) -> list[Plan]:
    largest = min(max(8, 1.25 * chosen.epsilon), 40) if chosen else 8
    first, *epsilons = np.linspace(0, largest, _POINTS + 1)[1:].tolist()
    plans = [plan_of(args, epsilon=first)]
    for epsilon in epsilons:
        with contextlib.suppress(DpsetError):  # A tolerance cannot be met at a very large ε.
            plans.append(plan_of(args, epsilon=epsilon))
    return plans


def _fill(panels: Any, plans: list[Plan], chosen: Plan | None, args: argparse.Namespace) -> None:
    error, precision, size = panels
    epsilons = [plan.epsilon for plan in plans]

    periods = args.window or 1
    rates = 100 * np.array([forecast.window_rates(plan, periods) for plan in plans])
    error.plot(epsilons, rates, label=["false positives", "false negatives"])
    bound = [100 * error_lower_bound(epsilon) for epsilon in epsilons]
    error.plot(epsilons, bound, ":", color="black", label="least possible error")
    asked = f"a window of {periods}" if periods > 1 else "an answer"
    error.set(title=f"How often {asked} is wrong", yscale="log")
    error.legend(frameon=False, loc="lower left")

    for share in [args.prevalence] if args.prevalence else reversed(PREVALENCES):
        right = [100 * forecast.precision(plan, share, periods) for plan in plans]
        precision.plot(epsilons, right, label=f"{100 * share:g}%")
    precision.set(title="How often a yes is right", ylim=(0, 100))
    precision.legend(
        title="users with the item", frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
    )

    for items in [plans[0].max_items] if plans[0].max_items else _SET_SIZES:
        size.plot(epsilons, [plan.solution_bytes(items) for plan in plans], label=f"{items:,}")
    size.set(title="Bytes in a record's solution", yscale="log")
    size.yaxis.get_major_locator().set_params(subs=(1, 2, 5))
    size.legend(title="items in the set", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))

    if len({plan.bits for plan in plans}) > 1:
        size.figure.supxlabel(_WHY_SIZE_JUMPS, x=1, ha="right", fontsize="small", style="italic")

    for panel, unit in zip(panels, ("{x:g}%", "{x:g}%", "{x:,.0f}"), strict=True):
        panel.set(xlabel="ε", xlim=(0, None))
        panel.yaxis.set_major_formatter(unit)
        panel.yaxis.set_minor_formatter("")
        panel.grid(alpha=0.3)
        panel.spines[["top", "right"]].set_visible(False)
        if chosen:
            panel.axvline(chosen.epsilon, color="grey", linestyle="--", linewidth=1)

"""Measure a store's error rates against its raw input (not private)."""

import argparse
import json
import math
from typing import Any

from dpset_beam._cli.flags import flags
from dpset_beam._cli.flags.period_flags import add_time_flags
from dpset_beam._cli.flags.window_flags import add_window_flags, window_of
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError
from dpset_beam._periods.periods import Periods
from dpset_beam._warnings import warn

# Chance alone passes any of the four limits less than once in a million runs.
_SURPRISE = math.log(4e6)
# The promised rates hold only to within the chance that an attempt fails.
_SLACK = 2**-14
_CAUSES = {
    "above": "were sets truncated, or is this not the input of that store?",
    "below": "noise is missing, so the store may not be private. Do not publish it",
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=flags.FILES)
    parser.add_argument("--encodings", required=True, metavar="DIR", help="the store to measure")
    parser.add_argument(
        "--check",
        action="store_true",
        help="exit with status 1 if there are too many errors, or too few",
    )
    flags.add_json(parser)
    flags.add_dry_run(parser)
    add_window_flags(parser)
    add_time_flags(parser.add_argument_group("the rows' times, for a window"))
    flags.add_key(parser)
    flags.add_input_flags(parser)
    flags.add_beam(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam import _filesystem
    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._store.snapshot import DEFAULT_CACHE_BYTES
    from dpset_beam._store.window import open_window
    from dpset_beam._transforms.decode.worker_store import WorkerStore
    from dpset_beam._transforms.estimate.measure_errors import MeasureErrors

    job, store = Job(args), _filesystem.absolute(args.encodings)
    manifest = job.open_store(store) or open_window(store, window_of(args))
    times = {name: getattr(args, name) for name in ("time_column", "time_format", "input_timezone")}
    if window_of(args):
        job.periods = _periods(store, manifest, times)
    elif any(times.values()):
        raise DpsetError("rows' times are read only for a window; give --last, or --from")
    asked = WorkerStore(store, manifest, job.key, DEFAULT_CACHE_BYTES)
    would = f"measure the errors of {args.encodings}"
    counters = job.run(
        lambda p: job.read(p) | "Measure" >> MeasureErrors(asked, job.periods, job.expected_rows()),
        would,
    )
    if counters is None:
        if args.check and not job.is_dry_run:
            raise DpsetError("--check needs the job's result, so let the command wait for it")
        return

    pairs, missing = counters["pairs_measured"], counters["pairs_without_record"]
    report: dict[str, Any] = {"private": False, "pairs": pairs, "pairs_without_record": missing}
    for kind in ("false_positive", "false_negative"):
        rates = [getattr(settings, f"{kind}_rate") for settings in manifest.settings]
        promises = _window_promises(manifest)[kind] if job.periods else rates
        report[f"{kind}_rate"] = rate = _compare(counters[f"{kind}s"], pairs, promises)
        if cause := _CAUSES.get(rate["verdict"]):
            name = kind.replace("_", "-")
            warn(f"the {name} rate is well {rate['verdict']} the promise: {cause}")
    if missing:
        messages.warn(f"left out {text.counted(missing, 'pair')} whose user has no record")
    if args.json:
        print(json.dumps(report, indent=2))
    else:
        _show(report)
    verdicts = {report[f"false_{kind}_rate"]["verdict"] for kind in ("positive", "negative")}
    if args.check and verdicts != {"as promised"}:
        fault = "the error rates are not those promised" if pairs else "no pair has a record"
        raise DpsetError(f"the check failed: {fault}")


def _periods(directory: str, window: Any, times: dict[str, Any]) -> Periods:
    """Describes a window's rows. Their time column is the timeline's own, unless one is given."""
    from dpset_beam._store.timeline_manifest import open_timeline

    calendar = (timeline := open_timeline(directory)).calendar
    start, end = window.periods[0][0], calendar.after(window.periods[-1][0])
    times = times | {"time_column": times["time_column"] or timeline.time_column or "time"}
    return Periods(calendar.period, start, end, timezone=calendar.timezone, **times)


def _window_promises(window: Any) -> dict[str, list[float]]:
    """The ends of the range in which each of a window's error rates may lie."""
    from dpset_beam._plans.forecast import joined_rates

    positives, negatives = ([rate] for rate in joined_rates(window.rates))
    # A pair that lies in every period is missed only if all of them miss it.
    negatives.append(math.prod(rate for _, rate in window.rates))
    if not window.pools:  # A user may be on one period's roster alone.
        positives += (rate for rate, _ in window.rates)
        negatives += (rate for _, rate in window.rates)
    return {"false_positive": positives, "false_negative": negatives}


def _compare(errors: int, pairs: int, promises: list[float]) -> dict[str, Any]:
    """A store of several plans may err anywhere from its best plan's rate to its worst's."""
    promised = max(promises, default=None)
    if not pairs or promised is None:
        return {"measured": None, "promised": promised, "standard_error": None, "verdict": None}
    measured = errors / pairs
    nearest = min(max(measured, min(promises) - _SLACK), promised + _SLACK)
    is_far = pairs * _divergence(measured, nearest) > _SURPRISE
    return {
        "measured": measured,
        "promised": promised,
        "standard_error": math.sqrt(promised * (1 - promised) / pairs),
        "verdict": ("above" if measured > nearest else "below") if is_far else "as promised",
    }


def _divergence(seen: float, true: float) -> float:
    """By Chernoff's bound, n trials stray so far with a chance of at most exp(−n times this)."""
    return sum(p * math.log(p / q) for p, q in ((seen, true), (1 - seen, 1 - true)) if p)


def _show(report: dict[str, Any]) -> None:
    pairs = text.counted(report["pairs"], "distinct pair")
    messages.say("These figures come from the raw input and are NOT PRIVATE. Do not publish them.")
    messages.say(f"Asked about {pairs}, and as many absent items.")
    table = [["", "measured", "promised", "standard error"]]
    for kind in ("positive", "negative"):
        rate = report[f"false_{kind}_rate"]
        figures = (rate[name] for name in ("measured", "promised", "standard_error"))
        table.append([f"false {kind}s", *map(text.percent, figures)])
    print(text.table(table))

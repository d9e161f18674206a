"""How far the answers can be trusted."""

from typing import Any

from dpset_beam._calibration.lower_bounds import error_lower_bound
from dpset_beam._cli.terminal import text
from dpset_beam._plans import forecast
from dpset_beam._plans.plan import Plan

PREVALENCES = (0.001, 0.01, 0.1, 0.5)


def figures(
    plan: Plan, prevalence: float | None, population: int | None, window: int | None
) -> dict[str, Any]:
    """With a `window` of periods, precision and margins are those of the window."""
    asked = {} if prevalence is None else of_item(plan, prevalence, population, window or 1)
    return {
        "epsilon": plan.epsilon,
        "false_positive_rate": plan.false_positive_rate,
        "false_negative_rate": plan.false_negative_rate,
        "error": plan.error,
        "error_lower_bound": error_lower_bound(plan.epsilon),
        "population": population,
        **asked,
        "by_prevalence": [of_item(plan, share, population, window or 1) for share in PREVALENCES],
        **({"window": _of_window(plan, window)} if window else {}),
    }


def _of_window(plan: Plan, periods: int) -> dict[str, Any]:
    positives, negatives = forecast.window_rates(plan, periods)
    return {
        "periods": periods,
        "false_positive_rate": positives,
        "false_negative_rate": negatives,
        "habit_epsilon": periods * plan.epsilon * (2 if plan.truncate else 1),
    }


def _window_words(plan: Plan, window: dict[str, Any]) -> str:
    positives, negatives = (window[f"false_{kind}_rate"] for kind in ("positive", "negative"))
    return (
        f"A window of {text.counted(window['periods'], 'period')} of a timeline answers yes if any "
        f"period does. It has {text.percent(positives)} false positives, and at most "
        f"{text.percent(negatives)} false negatives. The precision below is the window's. "
        f"ε = {plan.epsilon:g} is for one event: a habit that shows in each of these periods is "
        f"protected at {window['habit_epsilon']:,.4g}. A timeline needs --pools or a roster."
    )


def of_item(
    plan: Plan, prevalence: float, population: int | None, periods: int = 1
) -> dict[str, Any]:
    return {
        "prevalence": prevalence,
        "precision": forecast.precision(plan, prevalence, periods),
        "count_margin": population and forecast.count_margin(plan, prevalence, population, periods),
    }


def words(plan: Plan, report: dict[str, Any]) -> list[str]:
    intro = (
        "Precision is the share of yeses that are right. It is low for a rare item, because false "
        "positives come from all the users who lack it."
    )
    rows = [["users with the item", "precision", "count"]]
    population = report["population"]
    for item in [report] if "precision" in report else report["by_prevalence"]:
        share = f"{100 * item['prevalence']:g}%"
        rows.append([share, text.percent(item["precision"]), count(item, population or 0)])
    if population:
        intro += f" Counts are among {text.counted(population, 'user')}, with their 95% margin."
    table = text.table([row[: 3 if population else 2] for row in rows])
    window = [text.wrapped(_window_words(plan, report["window"]))] if "window" in report else []
    return [*window, f"{text.wrapped(intro)}\n{table}"]


def count(item: dict[str, Any], population: int) -> str:
    margin = item["count_margin"]
    return "-" if margin is None else f"{item['prevalence'] * population:,.0f} ± {margin:,.0f}"

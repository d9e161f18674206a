"""How far the answers can be trusted."""

from typing import Any

from dpset_beam._calibration.lower_bounds import error_lower_bound
from dpset_beam._cli.terminal import text
from dpset_beam._plans import forecast
from dpset_beam._plans.plan import Plan

PREVALENCES = (0.001, 0.01, 0.1, 0.5)


def figures(plan: Plan, prevalence: float | None, population: int | None) -> dict[str, Any]:
    asked = {} if prevalence is None else of_item(plan, prevalence, population)
    return {
        "epsilon": plan.epsilon,
        "false_positive_rate": plan.false_positive_rate,
        "false_negative_rate": plan.false_negative_rate,
        "error": plan.error,
        "error_lower_bound": error_lower_bound(plan.epsilon),
        "population": population,
        **asked,
        "by_prevalence": [of_item(plan, share, population) for share in PREVALENCES],
    }


def of_item(plan: Plan, prevalence: float, population: int | None) -> dict[str, Any]:
    return {
        "prevalence": prevalence,
        "precision": forecast.precision(plan, prevalence),
        "count_margin": population and forecast.count_margin(plan, prevalence, population),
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
    return [*map(text.wrapped, plan.explain().split("\n\n")), f"{text.wrapped(intro)}\n{table}"]


def count(item: dict[str, Any], population: int) -> str:
    margin = item["count_margin"]
    return "-" if margin is None else f"{item['prevalence'] * population:,.0f} ± {margin:,.0f}"

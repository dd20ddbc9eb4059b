"""Any comparison in words and tables."""

from furnace_gym.experiments.reporting.area import area_summary
from furnace_gym.experiments.reporting.fab import fab_summary
from furnace_gym.experiments.reporting.formatting import Summary
from furnace_gym.experiments.results.records import FabResults, Results


def summary_of(results: Results, all_products: bool = False) -> Summary:
    """What the terminal, a notebook and the report all show."""
    summary = fab_summary(results) if isinstance(results, FabResults) else area_summary(results, all_products)
    if results.own_objective is None:
        return summary
    meaning = f"The cost is the objective {results.own_objective}, on which the rules were tuned and chosen."
    return summary._replace(setting=f"{summary.setting} {meaning}")

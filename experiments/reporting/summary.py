"""Any comparison in words and tables."""

from furnace_gym.experiments.reporting.area import area_summary
from furnace_gym.experiments.reporting.fab import fab_summary
from furnace_gym.experiments.reporting.formatting import Summary
from furnace_gym.experiments.results.records import FabResults, Results


def summary_of(results: Results, all_products: bool = False) -> Summary:
    """What the terminal, a notebook and the report all show."""
    if isinstance(results, FabResults):
        return fab_summary(results)
    return area_summary(results, all_products)

"""`experiments.reporting.fab_text`, whose functions took results as dicts."""

from furnace_gym.experiments.reporting.fab import difference_text
from furnace_gym.experiments.reporting.summary import summary_of
from furnace_gym.experiments.results.records import Difference, Json, read_results


def finding(results: Json) -> str:
    return summary_of(read_results(results)).finding


def change(versus: Json, prefix: str, unit: float = 1.0, digits: int = 2) -> str:
    difference = Difference.from_json({key: versus.get(prefix + key) for key in Difference.model_fields})
    return difference_text(difference, unit, digits)

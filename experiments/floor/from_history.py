"""A scenario file and its log, fitted to a lot history. The file's comments say what was found."""

from collections.abc import Sequence
from pathlib import Path

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import save_scenario
from furnace_gym.envs.history.fitting import Fit, fit
from furnace_gym.envs.history.steps import History
from furnace_gym.envs.reading.names import printable
from furnace_gym.experiments.floor.verdict import check_fit
from furnace_gym.experiments.reporting.area import describe_log
from furnace_gym.experiments.reporting.formatting import Table
from furnace_gym.experiments.results.records import LogFacts

_RECIPES_FOUND = (
    "Each recipe's time is its median, its capacity its largest batch, and min_batch its smallest common one."
)


def log_beside(scenario_file: Path) -> Path:
    """Where the log of a new scenario file goes."""
    return scenario_file.with_name(f"{scenario_file.stem}-lots.csv")


def write_fitted(
    history: History, source_name: str, out: Path, error: float | None, keep_monitor_lots: bool = False
) -> str:
    """Write the scenario file `out` and its log. Return the verdict and an account, with a table of the recipes."""
    fitted = fit(history, out.stem, log_beside(out).name, error, keep_monitor_lots)
    verdict = check_fit(fitted.scenario)
    remarks = [
        verdict.words,
        f"Fitted to {len(history.rows):,} rows of {source_name}. Times in min.",
        *_findings(fitted),
    ]
    save_scenario(out, fitted.scenario, remarks, fitted.lots)  # which has `left_out` as a key
    nothing = "Nothing was found." if verdict.reproduced else "The cause of the mismatch was not found."
    lines = [*remarks, "Not modelled:", *_bullets(fitted.left_out or [nothing])]
    return "\n".join([*map(printable, lines), "", str(_recipe_table(fitted.scenario))])


def _findings(fitted: Fit) -> list[str]:
    log = fitted.scenario.log
    assert log is not None
    return [
        *describe_log(LogFacts.from_json(log.summary("min")), "min"),
        "Found:",
        *_bullets([*fitted.found, _RECIPES_FOUND]),
    ]


def _bullets(sentences: Sequence[str]) -> list[str]:
    return [f"- {sentence}" for sentence in sentences]


def _recipe_table(scenario: Scenario) -> Table:
    rows = [
        [
            product.name,
            f"{product.process_time:g}",
            str(product.min_batch),
            str(product.usual_batch),
            str(product.capacity),
        ]
        for product in scenario.products
    ]
    return Table("", ["recipe", "time", "min_batch", "usual_batch", "capacity"], rows)

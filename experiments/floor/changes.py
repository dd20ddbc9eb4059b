"""What a floor could change, step by step from its own rule: lower its minimum batches, look ahead, and learn."""

from collections.abc import Sequence

from furnace_gym.baselines.registry import LOOK_AHEAD_RULES, rules_for
from furnace_gym.baselines.tuning.selection import best_rule
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import Replication
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.units import SECONDS_PER_DAY, seconds_in
from furnace_gym.experiments.results.area import figures_of
from furnace_gym.experiments.results.records import Change, keeps_up


def without_minimums(scenario: Scenario) -> Scenario:
    """The scenario in which a batch of any size may start."""
    return scenario.replace(products=[product.replace(min_batch=1, timeout=None) for product in scenario.products])


def policies_by_change(lifted: Scenario) -> dict[str, str]:
    """The name of the policy that stands for each change, in a scenario without minimums."""
    looks_ahead = best_rule(lifted, [rule for rule in rules_for(lifted) if rule in LOOK_AHEAD_RULES])
    return {"lower minimums": "mbs", "also look ahead": looks_ahead, "also learn": "pretrained"}


def change_of(
    scenario: Scenario, change: str, policy: str, runs: Sequence[Replication], floor_rule_runs: Sequence[Replication]
) -> Change:
    """One row of the table."""
    figures = figures_of(scenario, runs, floor_rule_runs)
    saving = figures.versus_best_rule.cost
    return Change(
        change=change,
        policy=policy,
        mean_wait=figures.mean_wait,
        mean_cost=figures.mean_cost,
        gain=saving.gain,
        gain_ci95=saving.gain_ci95,
        batches_per_day=_batches_per_day(scenario, figures.batches_per_lot),
        runaway=not keeps_up(figures),
    )


def _batches_per_day(scenario: Scenario, batches_per_lot: float | None) -> float | None:
    try:
        day = SECONDS_PER_DAY / seconds_in(scenario.time_unit)
    except InputError:  # the unit is one of the user's own, and of unknown length
        return None
    return batches_per_lot and batches_per_lot * float(scenario.rates.sum()) * day

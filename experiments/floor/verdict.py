"""Whether the model reproduces the floor. If it does not, no gain in the model is to be trusted."""

from typing import NamedTuple

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import Replication, replicate
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.history.batches import ENOUGH_BATCHES
from furnace_gym.experiments.floor.actual import actual_run, blank_unknown_figures
from furnace_gym.experiments.floor.floor_rule import floor_rule
from furnace_gym.experiments.reporting.formatting import number, percent
from furnace_gym.experiments.results.area import figures_of
from furnace_gym.experiments.results.records import AreaFigures

TOLERANCE = 0.1  # the share by which `floor-rule` may differ from the floor
_DISTRUST = "The gains are not to be trusted"
_NO_WAIT = 0.005  # in mean process times: a difference in the wait that is too small to matter
_FULLY_BUSY = 1.001
_CHECKED_LOTS = 100_000  # by `fit`, over all replications
_MOST_REPLICATIONS = 10


class Verdict(NamedTuple):
    """The outcome of the check, and a few sentences on it."""

    reproduced: bool
    words: str


class _Pair(NamedTuple):
    """One figure, on the floor and in the model."""

    name: str
    values: list[str]
    agree: bool

    def __str__(self) -> str:
        on_floor, in_model = self.values
        return f"{self.name}: {on_floor} on the floor, {in_model} in the model."


def verdict_on(scenario: Scenario, floor: AreaFigures, model: AreaFigures) -> Verdict:
    """Compare the floor's wait, fill and utilisation with those of `floor-rule` in the model."""
    batches = floor.lots * (floor.batches_per_lot or 0)
    if batches < ENOUGH_BATCHES:
        return Verdict(False, f"{_DISTRUST}: the history has too few batches to check the model against.")
    if floor.mean_wait == 0:
        return Verdict(
            False, f"{_DISTRUST}: no lot ever waits. Is the history's time really that of joining the queue?"
        )

    pairs = _pairs(scenario, floor, model)
    if all(pair.agree for pair in pairs):
        return Verdict(True, f"The model reproduces the floor within {TOLERANCE:.0%}. {' '.join(map(str, pairs))}")
    differences = " ".join(str(pair) for pair in pairs if not pair.agree)
    cause = _likely_cause(scenario, floor, model)
    return Verdict(
        False, f"{_DISTRUST}: the model does not reproduce the floor. {differences} The likely cause: {cause}"
    )


def _pairs(scenario: Scenario, floor: AreaFigures, model: AreaFigures) -> list[_Pair]:
    waits_agree = _agree(floor.mean_wait, model.mean_wait)
    is_negligible = abs(model.mean_wait - floor.mean_wait) <= _NO_WAIT * scenario.mean_process_time
    waits = [f"{number(each.mean_wait)} {scenario.time_unit}" for each in (floor, model)]
    pairs = [_Pair("Mean wait", waits, waits_agree or is_negligible)]
    if floor.batch_fill and model.batch_fill:
        fills = [percent(floor.batch_fill), percent(model.batch_fill)]
        pairs.append(_Pair("Fill", fills, _agree(floor.batch_fill, model.batch_fill)))
    elif floor.batches_per_lot and model.batches_per_lot:
        sizes = [1 / floor.batches_per_lot, 1 / model.batches_per_lot]
        pairs.append(_Pair("Lots a batch", [f"{size:.2f}" for size in sizes], _agree(*sizes)))
    if floor.utilisation and model.utilisation:
        agree = _agree(floor.utilisation, model.utilisation) and floor.utilisation <= _FULLY_BUSY
        pairs.append(_Pair("Utilisation", [percent(floor.utilisation), percent(model.utilisation)], agree))
    return pairs


def _agree(on_floor: float, in_model: float) -> bool:
    return abs(in_model / on_floor - 1) <= TOLERANCE


def _likely_cause(scenario: Scenario, floor: AreaFigures, model: AreaFigures) -> str:
    if scenario.not_modelled:
        return scenario.not_modelled[0]
    if (floor.utilisation or 0) > _FULLY_BUSY:
        return "The floor has more tubes than the scenario, or its batches overlap."
    if floor.mean_wait < model.mean_wait:
        return "The floor looks ahead already, or its lots arrive before the history says, or it has more capacity."
    return "The floor loses time in a way that the scenario lacks, such as setups, holds, or waiting for operators."


def check_fit(scenario: Scenario) -> Verdict:
    """The verdict on a fitted scenario, from validation seeds and, if its log is long, from a part of that."""
    assert scenario.log is not None
    sample = scenario.with_log(scenario.log.excerpt(_CHECKED_LOTS))
    rule, _ = floor_rule(sample)
    replications = min(max(_CHECKED_LOTS // len(scenario.log.lots), 1), _MOST_REPLICATIONS)
    runs: list[Replication] = [
        replicate(sample, rule, seed, 0) for seed in seeds_for(Purpose.VALIDATION, 1, replications)
    ]
    actual = [actual_run(sample)]
    floor = figures_of(sample, actual, actual)
    blank_unknown_figures(floor, sample)
    return verdict_on(sample, floor, figures_of(sample, runs, runs))

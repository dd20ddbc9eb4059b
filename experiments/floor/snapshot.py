"""A floor at one instant, tube by tube and lot by lot: a state file, checked against its scenario and filled in."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.names import name_key
from furnace_gym.experiments.floor.floor_state import (
    FloorState,
    ListedLot,
    Names,
    by_index,
    by_product,
    listed_free_times,
)
from furnace_gym.experiments.results.real_floors import name_of_no_class

_MOST_COUNTED_LOTS = 100_000


class Tube(NamedTuple):
    """One furnace."""

    free_in: float
    family: int  # that it is set up for, or NONE


class Lot(NamedTuple):
    """A queued or coming lot. Times count from now."""

    name: str | None  # None if the file only counts it
    product: int
    arrival: float  # at its queue, past or predicted
    weight: float
    due: float  # infinity if it has no due date


class Snapshot(NamedTuple):
    """All that a decision may depend on. Lots are in order of arrival."""

    tubes: list[Tube]
    queued: list[Lot]
    coming: list[Lot]
    arrived: list[int]  # the products of which a lot has come at this instant
    serial_backlog: float


def snapshot_of(state: FloorState, scenario: Scenario, path: Path) -> Snapshot:
    """Check a state, which was read from `path`, against its scenario."""
    reader = _LotReader(state, scenario, path)
    return Snapshot(
        tubes=_tubes(state, scenario, path),
        queued=sorted(reader.queued(), key=lambda lot: lot.arrival),
        coming=sorted(reader.coming(), key=lambda lot: lot.arrival),
        arrived=list(by_product(state.arrived, scenario, f"{path}: arrived")),
        serial_backlog=state.serial_backlog,
    )


def _tubes(state: FloorState, scenario: Scenario, path: Path) -> list[Tube]:
    if state.tubes is None:
        return [Tube(free_in, NONE) for free_in in listed_free_times(state, scenario, path)]
    spellings = by_index(state.tubes, Names("tube", scenario.tube_names), f"{path}: tubes")
    # A product stands for its family. A name that both have is the family's, as the later of the two.
    recipes = Names("family or product", scenario.names + scenario.families)
    families = [*scenario.family_of, *range(len(scenario.families))]
    tubes = []
    for m, name in enumerate(scenario.tube_names):
        if m not in spellings:
            raise InputError(f"{path}: tubes: {name!r} is missing; give every tube, with free_in if it is busy or down")
        tube = state.tubes[spellings[m]]
        family = NONE
        if tube.set_up_for:
            family = families[recipes.index(tube.set_up_for, f"{path}: tubes.{spellings[m]}.set_up_for")]
        tubes.append(Tube(tube.free_in, family if scenario.has_setups else NONE))
    return tubes


class _LotReader:
    """Gives each lot of a state file its product, weight and due date."""

    def __init__(self, state: FloorState, scenario: Scenario, path: Path) -> None:
        self.state = state
        self.scenario = scenario
        self.path = path
        self.products = Names("product", scenario.names)
        self.classes = Names("class", [*(each.name for each in scenario.lot_classes), name_of_no_class(scenario)])
        self.class_weights = [*(each.weight for each in scenario.lot_classes), 1.0]
        self.due_after = scenario.column("due_after", missing=np.inf)

    def queued(self) -> list[Lot]:
        """Those that are listed, and those that are only counted."""
        state = self.state
        lots = self._listed("queued_lots", state.queued_lots, [-lot.waited for lot in state.queued_lots])
        self._refuse_repeats(lots)
        counted = self._table("queue", list(state.queue), "queued_lots", lots)
        oldest = self._table("oldest", list(state.oldest), "queued_lots", lots)
        if sum(state.queue.values()) > _MOST_COUNTED_LOTS:
            raise InputError(f"{self.path}: queue: a floor may have up to {_MOST_COUNTED_LOTS:,} lots waiting")
        for j, name in counted.items():
            longest_wait = state.oldest[oldest[j]] if j in oldest else 0.0
            arrivals = np.linspace(-longest_wait, 0, state.queue[name], endpoint=False)  # as if at even gaps
            lots += [self._ordinary(j, arrival) for arrival in arrivals]
        return lots

    def coming(self) -> list[Lot]:
        """Those that are listed, and those of which only a time is given. An overdue lot is expected now."""
        state = self.state
        lots = self._listed("coming_lots", state.coming_lots, [max(lot.arrives_in, 0) for lot in state.coming_lots])
        for j, name in self._table("forecast", list(state.forecast), "coming_lots", lots).items():
            lots += [self._ordinary(j, max(arrival, 0)) for arrival in state.forecast[name]]
        return lots

    def _table(self, key: str, names: list[str], list_key: str, listed: list[Lot]) -> dict[int, str]:
        """The products of a table. One whose lots are listed too is refused: they might be the same lots, or more."""
        spellings = by_index(names, self.products, f"{self.path}: {key}")
        for lot in listed:
            if lot.product in spellings:
                name = spellings[lot.product]
                raise InputError(
                    f"{self.path}: {key}: {name!r} is in {list_key} too; give its lots in just one of them"
                )
        return spellings

    def _refuse_repeats(self, lots: list[Lot]) -> None:
        seen = set()
        for lot in lots:
            key = name_key(str(lot.name))
            if key in seen:
                raise InputError(f"{self.path}: queued_lots: lot {lot.name!r} is given twice")
            seen.add(key)

    def _ordinary(self, j: int, arrival: float) -> Lot:
        return Lot(None, j, arrival, weight=1.0, due=arrival + self.due_after[j])

    def _listed(self, key: str, entries: Sequence[ListedLot], arrivals: list[float]) -> list[Lot]:
        lots = []
        for number, (entry, arrival) in enumerate(zip(entries, arrivals, strict=True), start=1):
            place = f"{key}[{number}]"
            where = f"{self.path}: {place}"
            j = self.products.index(entry.product, f"{where}.product")
            due = arrival + self.due_after[j] if entry.due_in is None else entry.due_in
            lots.append(Lot(entry.lot or place, j, arrival, self._weight(entry, where), due))
            self._refuse_unheeded(entry, where)
        return lots

    def _weight(self, entry: ListedLot, where: str) -> float:
        weight = 1.0
        if entry.lot_class:
            weight = self.class_weights[self.classes.index(entry.lot_class, f"{where}.class")]
        return weight if entry.weight is None else entry.weight

    def _refuse_unheeded(self, entry: ListedLot, where: str) -> None:
        """A policy that was made for a scenario without weights or due dates would pass them over in silence."""
        if entry.weight not in (None, 1) and not self.scenario.has_weights:
            raise InputError(f"{where}.weight: the scenario's lots have no weights; give it lot_classes")
        if entry.due_in is not None and not self.scenario.has_due_dates:
            raise InputError(f"{where}.due_in: the scenario's lots have no due dates; give its products due_after")

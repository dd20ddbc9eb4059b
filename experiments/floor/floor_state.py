"""The file that gives the present state of a furnace area, and a plain area's observation of it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, blank_observations
from furnace_gym.envs.reading.checked import Checked, Name, NotNegative, Number, Whole, check, read_document
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key

Time = Annotated[Number, Field(ge=-1e12, le=1e12)]  # from now; negative if it has passed


class TubeState(Checked):
    """One entry of the table `tubes`, under the tube's name.

    Attributes:
        free_in: The expected time until it can be loaded; 0 if it is idle.
        set_up_for: The family, or the product, of its last or present batch. Without it, no setup is counted.
    """

    free_in: NotNegative = 0.0
    set_up_for: Name | None = None


class ListedLot(Checked):
    """What queued and coming lots share.

    Attributes:
        product: The queue that it is in, or will join.
        lot: What the advice calls it.
        lot_class: One of the scenario's `lot_classes`. Files call it `class`.
        weight: By default, that of its class, or 1.
        due_in: The time until it is due to leave the area. By default, `due_after` from its arrival.
    """

    product: Name
    lot: Name | None = None
    lot_class: Name | None = Field(None, alias="class")
    weight: NotNegative | None = None
    due_in: Time | None = None


class QueuedLot(ListedLot):
    """One entry of `queued_lots`, which has `waited` so long."""

    waited: NotNegative = 0.0


class ComingLot(ListedLot):
    """One entry of `coming_lots`, which is predicted to join its queue after `arrives_in`."""

    arrives_in: Time


class FloorState(Checked):
    """Times count from now, in the scenario's unit. Tables are keyed by product name, but for `tubes`.

    `tubes` stands in for `furnace_free`. For any product, `queued_lots` may stand in for `queue` and `oldest`, and
    `coming_lots` for `forecast`.
    """

    format: Literal[1] = 1
    queue: dict[str, Annotated[Whole, Field(ge=0, le=10**9)]] = Field(default_factory=dict)
    forecast: dict[str, list[Number]] = Field(default_factory=dict)
    oldest: dict[str, NotNegative] = Field(default_factory=dict)
    arrived: list[Name] = Field(default_factory=list)
    furnace_free: list[NotNegative] | None = None
    serial_backlog: NotNegative = 0.0
    tubes: dict[str, TubeState] | None = None
    queued_lots: list[QueuedLot] = Field(default_factory=list)
    coming_lots: list[ComingLot] = Field(default_factory=list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not {"queue", "queued_lots"} & self.model_fields_set:
            raise ValueError("queue: is required, unless queued_lots lists the lots")
        if self.tubes is not None and self.furnace_free is not None:
            raise ValueError("give tubes or furnace_free, not both")
        return self

    @property
    def is_detailed(self) -> bool:
        """Whether it tells of single tubes or lots."""
        return self.tubes is not None or bool(self.queued_lots or self.coming_lots)


class Names:
    """A scenario's names for one kind of thing, which a file may spell in any case."""

    def __init__(self, noun: str, names: list[str]) -> None:
        self.noun = noun
        self._names = names
        self._indices = {name_key(name): index for index, name in enumerate(names)}

    def index(self, name: str, where: str) -> int:
        """The place of a name. `where` begins any message."""
        index = self._indices.get(name_key(name))
        if index is None:
            raise InputError(f"{where}: unknown {self.noun} {name!r}; {suggest(name, self._names)}")
        return index


def read_state_file(path: Path) -> FloorState:
    """Read a TOML or JSON state."""
    return check(FloorState, read_document(path), str(path))


def read_floor_state(path: Path, scenario: Scenario) -> Observation:
    """Read a state without single tubes or lots. The action mask is left for `update_mask`."""
    return plain_observation(read_state_file(path), scenario, path)


def plain_observation(state: FloorState, scenario: Scenario, path: Path) -> Observation:
    """What a plain area would show in this state, which was read from `path`."""
    if state.is_detailed:
        raise InputError(f"{path}: a plain observation has no place for tubes, queued_lots or coming_lots")
    obs = _blank_observation(scenario)
    obs.furnace_free[:] = sorted(listed_free_times(state, scenario, path))
    obs.serial_backlog[:] = state.serial_backlog
    for j in by_product(state.arrived, scenario, f"{path}: arrived"):
        obs.arrived[j] = 1
    for j, name in by_product(state.queue, scenario, f"{path}: queue").items():
        obs.queue[j] = state.queue[name]
    for j, name in by_product(state.oldest, scenario, f"{path}: oldest").items():
        obs.oldest[j] = state.oldest[name]
    obs.forecast[:] = np.inf
    for j, name in by_product(state.forecast, scenario, f"{path}: forecast").items():
        soonest = sorted(state.forecast[name])[: scenario.lookahead]
        obs.forecast[j, : len(soonest)] = np.maximum(soonest, 0)  # an overdue lot is expected now
    return obs


def listed_free_times(state: FloorState, scenario: Scenario, path: Path) -> list[float]:
    """The state's `furnace_free`. A single furnace is idle by default."""
    furnace_free = [0.0] if state.furnace_free is None else state.furnace_free
    if len(furnace_free) != scenario.furnaces:
        remedy = ". Or give tubes, by name" if scenario.is_floor else ""
        raise InputError(
            f"{path}: furnace_free needs a time for each of the {scenario.furnaces} furnaces; 0 means idle{remedy}"
        )
    return furnace_free


def _blank_observation(scenario: Scenario) -> Observation:
    one_copy = blank_observations(1, len(scenario.products), scenario.lookahead, scenario.furnaces)
    return Observation(*(array[0] for array in one_copy))


def by_product(names: Iterable[str], scenario: Scenario, where: str) -> dict[int, str]:
    """The names as the file spells them, by their products' indices. `where` begins any message."""
    return by_index(names, Names("product", scenario.names), where)


def by_index(names: Iterable[str], known: Names, where: str) -> dict[int, str]:
    """Like `by_product`, for any of a scenario's names."""
    spellings: dict[int, str] = {}
    for name in names:
        index = known.index(name, where)
        if index in spellings and spellings[index] != name:
            raise InputError(f"{where}: {known.noun} {name!r} is given twice")
        spellings[index] = name
    return spellings


def update_mask(obs: Observation, scenario: Scenario) -> None:
    """Mark the legal actions. On the floor more lots always come, so waiting is always legal."""
    has_idle_furnace = obs.furnace_free[0] == 0
    has_enough_lots = obs.queue >= scenario.column("min_batch")
    obs.action_mask[WAIT] = 1
    obs.action_mask[1:] = has_enough_lots & has_idle_furnace

"""The results of a comparison as typed records. Their fields are the JSON keys that docs/formats.md defines."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, SerializerFunctionWrapHandler, model_serializer, model_validator

from furnace_gym.experiments.results.statistics import Interval

RESULTS_FORMAT = 1

Json = dict[str, Any]
ByName = dict[str, float | None]  # None where there was nothing to measure


class Record(BaseModel):
    """A field that was never set does not apply, and is left out of the JSON. One set to None is undefined: null."""

    def to_json(self) -> Json:
        """The record as plain dicts and lists."""
        return self.model_dump(exclude_unset=True)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """The record again."""
        return cls.model_validate(data)

    def has(self, field: str) -> bool:
        """Whether a field applies, even if its value is undefined."""
        return field in self.model_fields_set


class Difference(Record):
    """A policy's mean less that of a reference that met the same lots. The gain is the share that it saves."""

    difference: float
    difference_ci95: Interval
    gain: float | None
    gain_ci95: Interval | None


class Versus(Record):
    """A policy against a reference. The JSON is flat: `gain` is that in cost, `flow_time_gain` that in flow time."""

    cost: Difference
    flow_time: Difference
    # In a fab only:
    in_system: Difference | None = None
    throughput: Difference | None = None
    on_time: Difference | None = None
    violation: Difference | None = None
    flow_time_by_lot: dict[str, Difference] | None = None

    @model_serializer(mode="wrap")
    def _flatten(self, serialise: SerializerFunctionWrapHandler) -> Json:
        flat = {}
        for quantity, value in serialise(self).items():
            if quantity == "flow_time_by_lot":
                flat[quantity] = value
            else:
                flat.update({_flat_key(quantity, key): figure for key, figure in value.items()})
        return flat

    @model_validator(mode="before")
    @classmethod
    def _unflatten(cls, data: Json) -> Json:
        nested = dict(data)
        for quantity in cls.model_fields:
            if _flat_key(quantity, "difference") in data:
                nested[quantity] = {key: data[_flat_key(quantity, key)] for key in Difference.model_fields}
        return nested


def _flat_key(quantity: str, key: str) -> str:
    return key if quantity == "cost" else f"{quantity}_{key}"


class AreaFigures(Record):
    """How one policy did in an area."""

    mean_wait: float
    ci95: Interval
    standardized_wait: float
    p95_wait: float
    mean_flow_time: float
    flow_time_ci95: Interval
    mean_cost: float
    cost_ci95: Interval
    mean_queue: float | None
    mean_in_system: float | None
    lots: int
    wait_by_product: ByName
    batch_fill: float | None
    utilisation: float | None
    downtime: float | None
    departure_cv: float | None
    illegal_actions: int
    unfinished_lots: int
    starved: list[str]
    runaway: bool
    batches_per_lot: float | None = None  # earlier releases did not say
    # With setups:
    setup_share: float | None = None  # of furnace time, and a part of `utilisation`
    # With lot classes:
    wait_by_class: ByName = {}
    # With due dates:
    mean_tardiness: float | None = None  # weighted, per lot
    on_time_share: float | None = None  # of the lots that have a due date
    # With queue-time limits:
    violation_share: float | None = None
    violations_by_product: ByName = {}
    # With a serial machine:
    furnace_wait: float | None = None
    serial_wait: float | None = None
    serial_idle: float | None = None
    # With re-entrant flow:
    cycle_time_by_route: ByName = {}

    versus_best_rule: Versus
    # For a trained policy:
    recipe: str | None = None
    share_trained_on: float | None = None
    # With hindsight, the first two on its own entry:
    exact: bool | None = None
    lower_bound: float | None = None
    gap_closed: float | None = None
    # With `actual`:
    versus_floor_rule: Versus | None = None

    @property
    def is_hindsight(self) -> bool:
        """Only hindsight says whether it is exact."""
        return self.has("exact")


class FabFigures(Record):
    """How one policy did in a fab. A wait is that of one furnace visit, and flow time is the cycle time."""

    mean_wait: float
    ci95: Interval
    mean_flow_time: float | None
    flow_time_ci95: Interval
    mean_in_system: float
    in_system_ci95: Interval
    throughput: float
    throughput_ci95: Interval
    on_time_share: float
    on_time_ci95: Interval
    violation_share: float
    violation_ci95: Interval
    mean_cost: float
    lots: int
    flow_time_by_lot: ByName
    on_time_by_lot: ByName
    flow_time_parts: ByName
    wait_by_group: ByName
    batch_fill: float | None
    utilisation_by_group: ByName
    availability_by_group: ByName
    illegal_actions: int
    starved: list[str]
    unfinished_lots: int
    runaway: bool
    batches_per_lot: float | None = None  # in furnaces, for each lot that left the fab
    batches_per_day: float | None = None  # likewise in furnaces. Earlier releases lack these two, and the next two
    cost_ci95: Interval | None = None
    flow_time_by_order: ByName = {}
    versus_best_rule: Versus
    versus_testbed: Versus | None = None
    recipe: str | None = None


Figures = AreaFigures | FabFigures


def keeps_up(figures: Figures) -> bool:
    """Whether a policy served all products, and its queues did not run away."""
    return not (figures.runaway or figures.starved)


class LogFacts(Record):
    """What was read from a log. Times are dates if the file's were."""

    lots: int
    products: int
    first: float | str
    last: float | str
    longest_gap: float
    longest_gap_from: float | str
    pauses: int
    paused_share: float
    notes: list[str]


class ScenarioFacts(Record):
    """The area that was run."""

    name: str
    time_unit: str
    products: int
    furnaces: int
    traffic: float
    error: float | None  # None if the log has its own forecast
    log: str | None
    overloaded: bool
    read: LogFacts | None = None
    real_floor: bool = False  # stated only if it is one


class Change(Record):
    """What one change to the floor would give. The gain is over `floor-rule`."""

    change: str
    policy: str
    mean_wait: float
    mean_cost: float
    gain: float | None
    gain_ci95: Interval | None
    batches_per_day: float | None
    runaway: bool


class FloorFacts(Record):
    """What the floor did, beside its nearest simple rule in the model. Older files lack the keys with defaults."""

    reproduced: bool | None = None
    verdict: str = ""
    actual: str  # the label of the one
    replay: str  # and of the other
    rule: str  # in words
    not_modelled: list[str] = []
    changes: list[Change] = []


class AreaResults(Record):
    """A comparison in an area."""

    format: int
    floor: FloorFacts | None = None  # ahead of the figures, since it says whether to trust them
    scenario: ScenarioFacts
    seed: int
    replications: int
    lots_per_replication: int
    warm_up_lots: int
    too_short: bool | None = None  # older files lack it
    lots_needed: int | None = None
    objective: Literal["wait", "cost"]
    own_objective: str | None = None  # the name of a user's function, if that gives the cost
    best_rule: str
    rules: list[str]
    policies: dict[str, AreaFigures]

    @property
    def references(self) -> list[str]:
        """The labels of the entries that others are measured against: rules, the floor and hindsight."""
        floor = [self.floor.actual, self.floor.replay] if self.floor else []
        hindsight = [label for label, figures in self.policies.items() if figures.is_hindsight]
        return self.rules + floor + hindsight


class FabFacts(Record):
    """The fab that was run."""

    name: str
    load: float
    tools: int
    furnace_groups: list[str]
    releases_end: bool  # before the run does
    # Each stated only if it was set:
    min_batch: int | None = None
    batch_cost: float = 0.0
    hot_weight: float = 1.0


class Named(Record):
    """What a fab's results share with a scenario's facts."""

    name: str
    time_unit: str


class FabResults(Record):
    """A comparison in a fab."""

    format: int
    fab: FabFacts
    scenario: Named
    seed: int
    replications: int
    days: int | float
    warm_up_days: int | float
    too_short: bool
    objective: Literal["wait", "cost"]
    own_objective: str | None = None  # the name of a user's function, if that gives the cost
    best_rule: str
    rules: list[str]
    policies: dict[str, FabFigures]

    @property
    def references(self) -> list[str]:
        """The labels of the entries that others are measured against."""
        return self.rules


Results = AreaResults | FabResults


def read_results(data: Mapping[str, Any]) -> Results:
    """The record of a comparison's JSON."""
    return FabResults.from_json(data) if "fab" in data else AreaResults.from_json(data)

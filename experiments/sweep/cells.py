"""A sweep file, and the self-contained cells that it expands into."""

import hashlib
import json
import math
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field

from furnace_gym.agents.policies.making import HINDSIGHT, PolicySource, read_if_saved, resolve
from furnace_gym.agents.policies.saved_policy import SHIPPED, SavedPolicy
from furnace_gym.agents.run.settings import ALGORITHMS, Settings
from furnace_gym.baselines.registry import baseline_maker, is_rule, published_rules, rules_for
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, load_scenario, scenario_names
from furnace_gym.envs.engine.seeds import MAX_SEED
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab
from furnace_gym.envs.reading.checked import Checked, Number, Whole, check, read_document
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.experiments.compare.area import DEFAULT_LOTS, DEFAULT_REPLICATIONS
from furnace_gym.experiments.compare.comparison import compare_in, system_for
from furnace_gym.experiments.compare.fab import DEFAULT_DAYS
from furnace_gym.experiments.compare.system import System
from furnace_gym.experiments.results.records import Json

MAX_CELLS = 100_000
CELL = "cell"  # the label of a cell's own policy in its results
_training = threading.Lock()  # torch and SB3 seed global generators, and a worker may have several threads

Value = TypeVar("Value")


def _as_levels(given: object) -> object:
    """A single level needs no brackets."""
    return given if isinstance(given, list | tuple) else [given]


class SweepFile(Checked):
    """Every combination is run. Where a factor has no levels, each scenario or fab keeps its own."""

    format: Literal[1] = 1
    scenarios: Annotated[tuple[str, ...], Field(min_length=1)] = (DEFAULT_SCENARIO,)  # with fabs, none by default
    fabs: tuple[str, ...] = ()
    load: tuple[Number, ...] = ()  # of the fabs
    days: Annotated[Whole, Field(ge=1, le=10**6)] = DEFAULT_DAYS
    traffic: tuple[Number, ...] = ()
    error: tuple[Number, ...] = ()
    min_batch: Annotated[tuple[Whole, ...], BeforeValidator(_as_levels)] = ()
    batch_cost: Annotated[tuple[Number, ...], BeforeValidator(_as_levels)] = ()
    policies: Annotated[tuple[str, ...], Field(min_length=1)]  # an algorithm's name means: train one
    seeds: Annotated[tuple[Whole, ...], Field(min_length=1)] = (0,)  # for training
    lots: Annotated[Whole, Field(ge=1, le=10**12)] = DEFAULT_LOTS
    replications: Annotated[Whole, Field(ge=1, le=100_000)] = DEFAULT_REPLICATIONS
    test_seed: Annotated[Whole, Field(ge=0, le=MAX_SEED)] = 0
    train: Settings = Settings()


@dataclass(frozen=True)
class Cell:
    """One policy in one setting. It carries all that it needs, so a worker reads no file of the user's."""

    scenario_label: str
    policy_label: str
    scenario: Scenario | Fab
    policy: str | SavedPolicy | Settings
    start: SavedPolicy | None  # what training starts from
    test_later_part: bool  # of a log, because some policy of the sweep trains on the earlier part
    lots: int  # for a fab, days
    replications: int
    test_seed: int
    min_batch: int | None = None  # if the sweep set it. `scenario` has it already
    batch_cost: float | None = None  # likewise

    @property
    def system(self) -> System[Any, Any]:
        """Where the cell's policy runs, and for how long."""
        return system_for(self.scenario, lots=self.lots, days=self.lots)

    @property
    def key(self) -> str:
        """A name that changes with any input that changes the result."""
        digest = hashlib.sha256()
        facts: list[object] = [self.test_later_part, self.lots, self.replications, self.test_seed]
        facts += self.system.facts.fingerprint
        for part in (self.policy, self.start):
            if isinstance(part, SavedPolicy):
                digest.update(b"".join(part.weights[name].tobytes() for name in sorted(part.weights)))
            elif isinstance(part, Settings):
                facts.append(part.model_dump(exclude={"start_from"}, exclude_defaults=True))
            else:
                facts.append(part)
        digest.update(json.dumps(facts, sort_keys=True).encode())
        return digest.hexdigest()[:24]

    def would_give_again(self, results: Json) -> bool:
        """Whether stored results are those that this code would give."""
        if "code" in results:
            return results["code"] == code_digest()
        # Older files do not say. Their results for the rules on one furnace are pinned by the tests.
        if not isinstance(self.scenario, Scenario) or self.scenario.furnaces > 1 or self.scenario.log is not None:
            return False
        if rules_for(self.scenario) != published_rules(self.scenario):  # the best rule may be a newer one
            return False
        return isinstance(self.policy, str) and is_rule(self.policy)


@cache
def code_digest() -> str:
    """A fingerprint of the source files that results depend on."""
    digest = hashlib.sha256()
    for name in ("envs", "baselines", "agents", "experiments"):
        folder = Path(import_module(f"furnace_gym.{name}").__path__[0])
        for path in sorted(folder.rglob("*.py")):
            if path.relative_to(folder).parts[0] not in ("reporting", "reproduce"):
                digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()[:16]


def read_cells(path: Path, **overrides: object) -> list[Cell]:
    """Check a sweep file and all that it names. Paths in it are relative to it. An override of None is ignored."""
    keys = read_document(path) | {key: value for key, value in overrides.items() if value is not None}
    sweep = check(SweepFile, keys, str(path))
    try:
        return list(_expand(sweep, path.parent))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _expand(sweep: SweepFile, folder: Path) -> Iterator[Cell]:
    policies = list(_policies(sweep, folder))
    scenarios = () if sweep.fabs and "scenarios" not in sweep.model_fields_set else sweep.scenarios
    if (sweep.load and not sweep.fabs) or ((sweep.traffic or sweep.error) and not scenarios):
        raise InputError("traffic and error are for scenarios, and load is for fabs")
    area_factors: list[Collection[Any]] = [_distinct(scenarios), _levels(sweep.traffic), _levels(sweep.error)]
    fab_factors: list[Collection[Any]] = [_distinct(sweep.fabs), _levels(sweep.load)]
    settings = math.prod(map(len, area_factors)) + math.prod(map(len, fab_factors))
    batchings = list(product(_levels(sweep.min_batch), _levels(sweep.batch_cost)))
    if len(policies) * settings * len(batchings) > MAX_CELLS:
        raise InputError(f"more than the limit of {MAX_CELLS:,} cells")
    start = _starting_network(sweep.train.start_from, folder)
    any_trains = any(name in ALGORITHMS for name in sweep.policies)

    def cells(label: str, model: Scenario | Fab, length: int, test_later_part: bool) -> Iterator[Cell]:
        for (min_batch, batch_cost), (name, policy) in product(batchings, policies):
            yield Cell(
                scenario_label=label,
                policy_label=name,
                scenario=model.with_batching(min_batch, batch_cost),
                policy=policy,
                start=start if name in ALGORITHMS else None,
                test_later_part=test_later_part,
                lots=length,
                replications=sweep.replications,
                test_seed=sweep.test_seed,
                min_batch=min_batch,
                batch_cost=batch_cost,
            )

    for label, traffic, error in product(*area_factors):
        scenario = load_scenario(label if label in scenario_names() else folder / label, traffic, error)
        yield from cells(label, scenario, sweep.lots, test_later_part=any_trains and scenario.log is not None)
    for label, load in product(*fab_factors):
        fab = load_fab(label if label == SMALL_FAB else folder / label, load)
        yield from cells(label, fab, sweep.days, test_later_part=False)


def _distinct(values: Iterable[Value]) -> list[Value]:
    return list(dict.fromkeys(values))


def _levels(levels: tuple[Value, ...]) -> list[Value | None]:
    """None stands for the scenario's or the fab's own level."""
    return _distinct(levels or [None])


def _starting_network(start_from: str | None, folder: Path) -> SavedPolicy | None:
    if not start_from:
        return None
    return SavedPolicy.load(start_from if start_from in SHIPPED else folder / start_from)


def _policies(sweep: SweepFile, folder: Path) -> Iterator[tuple[str, str | SavedPolicy | Settings]]:
    """Each name with what it stands for. An algorithm comes once for each training seed."""
    for name in _distinct(sweep.policies):
        is_built_in = name in (*SHIPPED, HINDSIGHT, TESTBED) or baseline_maker(name)
        if name in ALGORITHMS:
            for seed in _distinct(sweep.seeds):
                yield name, sweep.train.replace(algo=name, seed=seed, threads=1)
        elif not is_built_in and (folder / name).exists():
            yield name, read_if_saved(str((folder / name).absolute()))
        else:
            yield name, read_if_saved(name)


def run_cell(cell: Cell) -> tuple[Json, SavedPolicy | None] | str:
    """The cell's results as they are stored, and any policy that it trained; or why it failed."""
    try:
        trained = _train(cell, cell.policy) if isinstance(cell.policy, Settings) else None
        system = cell.system.test_part() if cell.test_later_part else cell.system
        source = resolve(trained or cell.policy)
        if source.is_rule:  # without its name, one such as mbs:2 cannot take the best rule's place as the reference
            source = PolicySource(source.make)
        best = system.best_rule([], jobs=1)
        comparison = compare_in(system, {best: resolve(best), CELL: source}, cell.replications, cell.test_seed, jobs=1)
    except InputError as error:
        return str(error)
    except Exception as error:  # whatever goes wrong in one cell, the others go on
        return f"{type(error).__name__}: {error}"
    return comparison.results | {"code": code_digest()}, trained


def _train(cell: Cell, settings: Settings) -> SavedPolicy:
    from furnace_gym.agents.training.loop import train_policy  # imports torch

    with _training, tempfile.TemporaryDirectory() as scratch:
        if cell.start:
            path = Path(scratch, Path(settings.start_from or "start").name)
            cell.start.save(path)
            settings = settings.replace(start_from=str(path))
        return train_policy(cell.scenario, settings, Path(scratch, "folder", "run"), progress=False)

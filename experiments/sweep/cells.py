"""A sweep file, and the self-contained cells that it expands into."""

import hashlib
import json
import math
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from furnace_gym.agents.policies.making import HINDSIGHT, read_if_saved
from furnace_gym.agents.policies.saved_policy import PRETRAINED, SavedPolicy
from furnace_gym.agents.runs.settings import ALGORITHMS, Settings
from furnace_gym.agents.training.curriculum import split_log
from furnace_gym.baselines.registry import FAB_RULES, baseline_maker, is_rule
from furnace_gym.baselines.tuning.selection import best_rule, best_rule_for_fab
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, load_scenario, scenario_names
from furnace_gym.envs.engine.seeds import MAX_SEED
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab
from furnace_gym.envs.reading.checked import Checked, Number, Whole, check, read_document
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.experiments.compare.comparison import DEFAULT_LOTS, DEFAULT_REPLICATIONS, compare
from furnace_gym.experiments.compare.fab import DEFAULT_DAYS

MAX_CELLS = 100_000
_training = threading.Lock()  # torch and SB3 seed global generators, and a worker may have several threads


class SweepFile(Checked):
    """Every combination is run. Without `traffic` or `error`, each scenario keeps its own."""

    format: Literal[1] = 1
    scenarios: Annotated[tuple[str, ...], Field(min_length=1)] = (DEFAULT_SCENARIO,)  # with fabs, none by default
    fabs: tuple[str, ...] = ()
    load: tuple[Number, ...] = ()  # of the fabs
    days: Annotated[Whole, Field(ge=1, le=10**6)] = DEFAULT_DAYS
    traffic: tuple[Number, ...] = ()
    error: tuple[Number, ...] = ()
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
    scenario: Any  # a Scenario, or a Fab
    policy: str | SavedPolicy | Settings
    start: SavedPolicy | None  # what training starts from
    test_later_part: bool  # of a log, because some policy of the sweep trains on the earlier part
    lots: int  # for a fab, days
    replications: int
    test_seed: int

    @property
    def key(self) -> str:
        """A name that changes with any input that changes the result."""
        scenario, digest = self.scenario, hashlib.sha256()
        facts: list[Any] = [self.test_later_part, self.lots, self.replications, self.test_seed]
        if isinstance(scenario, Fab):
            facts.append(scenario.digest)
        else:
            facts += [
                scenario.model_dump(exclude={"arrivals": {"log"}}, exclude_defaults=True),
                scenario.log and scenario.log.digest,
            ]
        for part in (self.policy, self.start):
            if isinstance(part, SavedPolicy):
                digest.update(b"".join(part.weights[name].tobytes() for name in sorted(part.weights)))
            else:
                facts.append(
                    part.model_dump(exclude={"start_from"}, exclude_defaults=True)
                    if isinstance(part, Settings)
                    else part
                )
        digest.update(json.dumps(facts, sort_keys=True).encode())
        return digest.hexdigest()[:24]

    def would_give_again(self, results: dict[str, Any]) -> bool:
        """Whether stored results are those that this code would give."""
        if "code" in results:
            return results["code"] == code_digest()
        # The first release did not say. Its results for the rules on one furnace are pinned by the tests.
        plain = isinstance(self.scenario, Scenario) and self.scenario.furnaces == 1 and self.scenario.log is None
        return plain and isinstance(self.policy, str) and is_rule(self.policy)


@cache
def code_digest() -> str:
    """A fingerprint of the source files that results depend on."""
    digest = hashlib.sha256()
    for name in ("envs", "baselines", "agents", "experiments"):
        folder = Path(import_module(f"furnace_gym.{name}").__path__[0])
        for path in sorted(folder.rglob("*.py")):
            if path.parent.name in ("reporting", "reproduce"):
                continue
            digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()[:16]


def read_cells(path: Path) -> list[Cell]:
    """Check a sweep file and all that it names. Paths in it are relative to it."""
    sweep = check(SweepFile, read_document(path), str(path))
    try:
        return list(_expand(sweep, path.parent))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _expand(sweep: SweepFile, folder: Path) -> Iterator[Cell]:
    policies, start = list(_policies(sweep, folder)), sweep.train.start_from
    factors: list[Any] = [dict.fromkeys(levels or [None]) for levels in (sweep.scenarios, sweep.traffic, sweep.error)]
    fabs: list[Any] = [dict.fromkeys(sweep.fabs), dict.fromkeys(sweep.load or [None])]
    if sweep.fabs and "scenarios" not in sweep.model_fields_set:
        factors[0] = []
    if (sweep.load and not sweep.fabs) or ((sweep.traffic or sweep.error) and not factors[0]):
        raise InputError("traffic and error are for scenarios, and load is for fabs")
    if len(policies) * (math.prod(map(len, factors)) + math.prod(map(len, fabs))) > MAX_CELLS:
        raise InputError(f"more than the limit of {MAX_CELLS:,} cells")
    network = SavedPolicy.load(start if start == PRETRAINED else folder / start) if start else None
    trains = any(name in ALGORITHMS for name in sweep.policies)
    for label, traffic, error in product(*factors):
        scenario = load_scenario(label if label in scenario_names() else folder / label, traffic, error)
        test = trains and scenario.log is not None, sweep.lots, sweep.replications, sweep.test_seed
        for name, policy in policies:
            yield Cell(label, name, scenario, policy, network if name in ALGORITHMS else None, *test)
    for label, load in product(*fabs):
        fab, test = (
            load_fab(label if label == SMALL_FAB else folder / label, load),
            (False, sweep.days, sweep.replications, sweep.test_seed),
        )
        for name, policy in policies:
            yield Cell(label, name, fab, policy, network if name in ALGORITHMS else None, *test)


def _policies(sweep: SweepFile, folder: Path) -> Iterator[tuple[str, Any]]:
    for name in dict.fromkeys(sweep.policies):
        if name in ALGORITHMS:
            for seed in dict.fromkeys(sweep.seeds):
                yield name, sweep.train.replace(algo=name, seed=seed, threads=1)
        else:
            beside = folder / name
            built_in = name in (PRETRAINED, HINDSIGHT, TESTBED) or baseline_maker(name)
            yield name, read_if_saved(name if built_in or not beside.exists() else beside)


def run_cell(cell: Cell) -> tuple[dict[str, Any], SavedPolicy | None] | str:
    """The cell's results and any policy that it trained, or why it failed."""
    try:
        trained = _train(cell, cell.policy) if isinstance(cell.policy, Settings) else None
        scenario: Any = split_log(cell.scenario)[1] if cell.test_later_part else cell.scenario
        in_fab, policy = isinstance(scenario, Fab), trained or cell.policy
        best = best_rule_for_fab(scenario, FAB_RULES, 1) if in_fab else best_rule(scenario)
        # As a function, a rule such as mbs:2 cannot take the best published rule's place as the reference.
        policies = {best: best, "cell": (isinstance(policy, str) and baseline_maker(policy)) or policy}
        size: dict[str, Any] = {"days" if in_fab else "lots": cell.lots}
        comparison = compare(scenario, policies, replications=cell.replications, seed=cell.test_seed, **size)
    except Exception as error:  # whatever goes wrong in one cell, the others go on
        return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return comparison.results | {"code": code_digest()}, trained


def _train(cell: Cell, settings: Settings) -> SavedPolicy:
    from furnace_gym.agents.training.loop import train_policy  # imports torch

    with _training, tempfile.TemporaryDirectory() as scratch:
        if cell.start:
            path = Path(scratch, Path(settings.start_from or "start").name)
            cell.start.save(path)
            settings = settings.replace(start_from=str(path))
        return train_policy(cell.scenario, settings, Path(scratch, "folder", "run"), progress=False)

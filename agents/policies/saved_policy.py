"""A trained network, the recipe that made it, and the scenarios that it fits."""

import math
import os
import warnings
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np

from furnace_gym.agents.networks.inference import Weights, is_shared, network_policy, shared_layers, shared_sizes
from furnace_gym.agents.policies.compatibility import Floor, misfit
from furnace_gym.agents.policies.random_floors import outside_floor_range
from furnace_gym.agents.policies.random_scenarios import outside_range
from furnace_gym.agents.run.run_folder import read_request
from furnace_gym.agents.run.storage import load_arrays, save_arrays
from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.description import Product
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.envs.feature_versions import FEATURE_SETS, VERSION_1, FeatureSet
from furnace_gym.envs.reading.checked import Checked, check
from furnace_gym.envs.reading.errors import InputError

POLICY_FILE = "policy.safetensors"
PRETRAINED = "pretrained"
PRETRAINED_1 = "pretrained-1"  # for version 1 of the features
SHIPPED = (PRETRAINED, PRETRAINED_1)  # the networks in the package
TRAINING_SHARE = 0.7  # of a log; the rest is the test
_MOST_HASHES = 500  # that are kept of a log

_Shapes = dict[str, tuple[int, ...]]  # by the name of the array


class OutsideRangeWarning(UserWarning):
    """The pretrained policy is used on a scenario unlike those that it was tested on."""


class LogSeen(Checked):
    """Enough of a log that was trained on to know it again, and none of its lots."""

    lots: int  # how many it had
    landmarks: tuple[int, ...]  # hashes of short runs of its gaps between arrivals, which any export of it repeats

    @classmethod
    def of(cls, log: ArrivalLog) -> Self:
        """Keep an evenly spread sample of the hashes that occur only once in the log."""
        hashes = log.gap_hashes()
        _, places, counts = np.unique(hashes, return_index=True, return_counts=True)
        unrepeated = hashes[np.sort(places[counts == 1])]
        stride = max(math.ceil(len(unrepeated) / _MOST_HASHES), 1)
        return cls(lots=len(log.lots), landmarks=unrepeated[::stride].tolist())


class Equipment(Checked):
    """A furnace group that was trained on."""

    furnaces: int
    products: tuple[Product, ...]
    floor: Floor | None = None  # if it is a real floor


class Origin(Checked):
    """Where a network comes from, as its file records it.

    A network with neither `products` nor `groups` was trained on random scenarios.
    """

    features: int = VERSION_1.version  # the version of the features that it takes
    recipe: str  # how it was trained, in words
    steps: int  # of training, up to the checkpoint that validated best
    seed: int
    temperature: float | None = None  # that it learned costs with, unless that was 1
    scenario: str  # the name of the scenario or the fab
    furnaces: int = 1  # of the scenario
    products: tuple[Product, ...] = ()  # of the scenario
    floor: Floor | None = None  # if the scenario is a real floor
    groups: tuple[Equipment, ...] = ()  # the furnace groups of the fab
    logs: tuple[LogSeen, ...] = ()  # that it, or a network that it started from, was trained on


@dataclass(frozen=True)
class SavedPolicy:
    """A trained network as plain arrays, and where it comes from."""

    weights: Weights
    origin: Origin
    log_digest: str | None = None  # of the whole log of its run, if it was loaded from the run's folder
    name: str | None = field(default=None, compare=False)  # a shipped one's name or a path, if it was loaded

    def save(self, path: Path) -> None:
        """Write one file, atomically."""
        save_arrays(path, "policy", self.weights, self.origin.model_dump(exclude_none=True))

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> Self:
        """Read a shipped network by its name, a run folder or a policy file."""
        path = _policy_path(source)
        weights, metadata = load_arrays(path, "policy")
        origin = check(Origin, metadata, str(path))
        if origin.features not in FEATURE_SETS:
            raise InputError(f"{path} uses features of version {origin.features}; upgrade furnace-gym")
        if not _is_well_formed(weights, len(origin.products), FEATURE_SETS[origin.features]):
            raise InputError(f"{path} does not hold the layers of a furnace-gym network")
        return cls(weights, origin, _log_digest_of_run(path, origin), name=os.fspath(source))

    def share_trained_on(self, log: ArrivalLog) -> float:
        """About what share of a log's lots the network has learned from."""
        if log.digest == self.log_digest:
            return TRAINING_SHARE
        lots_seen = 0.0
        if self.origin.logs:
            hashes = log.gap_hashes()
            lots_seen = max(_lots_in_common(seen, hashes) for seen in self.origin.logs)
        return min(lots_seen / len(log.lots), 1.0)

    def policy(self, scenario: Scenario) -> CompiledPolicy:
        """The policy for a scenario. Traffic, mix, forecast error and the unit of time may differ from training."""
        who = f"the policy {self.name!r}" if self.name else f"a policy trained on {self.origin.scenario!r}"
        if self.origin.features == VERSION_1.version:
            scenario.refuse_floor(who, "its network cannot see those; train one for this floor, or use pretrained")
        trained_on = _equipment_trained_on(self.origin)
        if trained_on:
            self._require_fit(trained_on, scenario)
        else:
            _warn_if_outside_range(scenario)
        return network_policy(scenario, self.weights)

    def _require_fit(self, trained_on: tuple[Equipment, ...], scenario: Scenario) -> None:
        """Refuse a scenario that is like none of the furnace groups that were trained on."""
        any_order = is_shared(self.weights)  # a shared network does not care about the order of products; an MLP does
        reasons = [misfit(group.products, group.furnaces, scenario, any_order, group.floor) for group in trained_on]
        if None in reasons:
            return
        reason = reasons[0] if len(reasons) == 1 else "it is like none of that fab's furnace groups"
        raise InputError(
            f"a policy trained on {self.origin.scenario!r} does not fit {scenario.name!r}: {reason}. "
            "Train a new one; --start-from can begin from this one"
        )


def _policy_path(source: str | os.PathLike[str]) -> Path:
    if source in SHIPPED:
        return Path(__file__).parents[1] / f"{source}.safetensors"
    path = Path(source)
    return path / POLICY_FILE if path.is_dir() else path


def _log_digest_of_run(path: Path, origin: Origin) -> str | None:
    """For a policy file that does not describe its logs itself, what the run folder around it says."""
    if origin.logs or path.name != POLICY_FILE:
        return None
    request = read_request(path.parent)
    return request.log_digest if request else None


def _lots_in_common(seen: LogSeen, hashes: np.ndarray) -> float:
    """About how many lots of a log that was trained on are also in the log with these hashes."""
    if not seen.landmarks:
        return 0.0
    share_found = np.isin(seen.landmarks, hashes).mean()
    return float(seen.lots * share_found)


def _equipment_trained_on(origin: Origin) -> tuple[Equipment, ...]:
    """A fab's furnace groups, or a scenario's one; none for random scenarios."""
    if origin.groups:
        return origin.groups
    if origin.products:
        return (Equipment(furnaces=origin.furnaces, products=origin.products, floor=origin.floor),)
    return ()


def _warn_if_outside_range(scenario: Scenario) -> None:
    reasons = outside_floor_range(scenario) if scenario.is_floor else outside_range(scenario)
    if reasons:
        message = f"the pretrained policy is outside its range ({'; '.join(reasons)}); train one for this scenario"
        warnings.warn(message, OutsideRangeWarning, stacklevel=3)


def _is_well_formed(weights: Weights, products: int, features: FeatureSet) -> bool:
    """Compiled code checks no bounds, so every shape is checked here."""
    if not all(array.dtype == np.float32 and np.isfinite(array).all() for array in weights.values()):
        return False
    shapes = {name: array.shape for name, array in weights.items()}
    try:
        if is_shared(weights):
            return shapes == _shared_shapes(weights, features)
        return products > 0 and shapes == _mlp_shapes(weights, products, features)
    except (KeyError, TypeError):  # a bias is missing, or is a single number
        return False


def _shared_shapes(weights: Weights, features: FeatureSet) -> _Shapes:
    """What a shared network of these sizes must hold."""
    shapes: _Shapes = {
        "area_mean": (features.area_columns,),
        "area_scale": (features.area_columns,),
        "product_mean": (features.product_columns,),
        "product_scale": (features.product_columns,),
    }
    for layer, (outputs, inputs) in shared_layers(*shared_sizes(weights), features).items():
        shapes |= _layer_shapes(layer, inputs, outputs)
    return shapes


def _mlp_shapes(weights: Weights, products: int, features: FeatureSet) -> _Shapes:
    """What a plain MLP with these hidden layers must hold, to take the features and score the actions."""
    layers = len(weights) // 2
    hidden_sizes = [len(weights[f"{i}.bias"]) for i in range(layers - 1)]
    sizes = [features.length(products), *hidden_sizes, products + 1]
    shapes: _Shapes = {}
    for i, (inputs, outputs) in enumerate(pairwise(sizes)):
        shapes |= _layer_shapes(str(i), inputs, outputs)
    return shapes


def _layer_shapes(layer: str, inputs: int, outputs: int) -> _Shapes:
    return {f"{layer}.weight": (outputs, inputs), f"{layer}.bias": (outputs,)}

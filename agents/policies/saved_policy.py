"""A trained network, the recipe that made it, and the scenarios that it fits."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from furnace_gym.agents.networks.inference import Weights, is_shared, network_policy, shared_layers, shared_sizes
from furnace_gym.agents.policies.random_scenarios import outside_range
from furnace_gym.agents.runs.run_folder import read_request
from furnace_gym.agents.runs.storage import load_arrays, save_arrays
from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.scenario import Product, Scenario
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.envs.features import AREA_FEATURES, FEATURES_VERSION, PRODUCT_FEATURES, feature_count
from furnace_gym.envs.reading.checked import Checked, check
from furnace_gym.envs.reading.errors import InputError

POLICY_FILE = "policy.safetensors"
PRETRAINED = "pretrained"
TRAINING_SHARE = 0.7  # of a log; the rest is the test
_TOLERANCE = 0.1
_LANDMARKS = 500


class OutsideRangeWarning(UserWarning):
    """The pretrained policy is used on a scenario unlike those that it was tested on."""


class LogSeen(Checked):
    """Enough of a log that was trained on to know it again, and none of its lots."""

    lots: int
    landmarks: tuple[int, ...]

    @classmethod
    def of(cls, log: ArrivalLog) -> Self:
        """Keep evenly spread landmarks, of those that occur once."""
        marks = log.landmarks()
        _, places, counts = np.unique(marks, return_index=True, return_counts=True)
        single = marks[np.sort(places[counts == 1])]
        return cls(lots=len(log.lots), landmarks=single[:: -(-len(single) // _LANDMARKS) or 1].tolist())


class Equipment(Checked):
    """A furnace group that was trained on."""

    furnaces: int
    products: tuple[Product, ...]


class Origin(Checked):
    """Where a network comes from. One without products or a fab's groups was trained on random scenarios."""

    features: int = FEATURES_VERSION
    recipe: str
    steps: int
    seed: int
    scenario: str
    furnaces: int = 1
    products: tuple[Product, ...] = ()
    groups: tuple[Equipment, ...] = ()
    logs: tuple[LogSeen, ...] = ()


@dataclass(frozen=True)
class SavedPolicy:
    """Plain weights and metadata."""

    weights: Weights
    origin: Origin
    log_digest: str | None = None  # of the whole log of its run, if it was loaded from the run's folder

    def save(self, path: Path) -> None:
        """Write one file, atomically."""
        save_arrays(path, "policy", self.weights, self.origin.model_dump(exclude_none=True))

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> Self:
        """Read "pretrained", a run folder or a policy file."""
        path = Path(__file__).parents[1] / "pretrained.safetensors" if source == PRETRAINED else Path(source)
        path = path / POLICY_FILE if path.is_dir() else path
        weights, metadata = load_arrays(path, "policy")
        origin = check(Origin, metadata, str(path))
        if origin.features != FEATURES_VERSION:
            raise InputError(f"{path} uses features of version {origin.features}; upgrade furnace-gym")
        if not _is_well_formed(weights, len(origin.products)):
            raise InputError(f"{path} does not hold the layers of a furnace-gym network")
        request = read_request(path.parent) if path.name == POLICY_FILE and not origin.logs else None
        return cls(weights, origin, request.log_digest if request else None)

    def share_trained_on(self, log: ArrivalLog) -> float:
        """About what share of a log's lots the network has learned from."""
        if log.digest == self.log_digest:
            return TRAINING_SHARE
        marks = log.landmarks() if self.origin.logs else np.zeros(0)
        seen = [each.lots * np.isin(each.landmarks, marks).mean() for each in self.origin.logs if each.landmarks]
        return min(float(max(seen, default=0)) / len(log.lots), 1.0)

    def policy(self, scenario: Scenario) -> CompiledPolicy:
        """The policy for a scenario. Traffic, mix, forecast error and the unit of time may differ from training."""
        origin = self.origin
        known = origin.groups or [Equipment(furnaces=origin.furnaces, products=origin.products)] * bool(origin.products)
        if not known:
            if reasons := outside_range(scenario):
                message = (
                    f"the pretrained policy is outside its range ({'; '.join(reasons)}); train one for this scenario"
                )
                warnings.warn(message, OutsideRangeWarning, stacklevel=2)
        elif all(misfits := [self._misfit(each, scenario) for each in known]):
            reason = misfits[0] if len(known) == 1 else "it is like none of that fab's furnace groups"
            raise InputError(
                f"a policy trained on {self.origin.scenario!r} does not fit {scenario.name!r}: {reason}. "
                "Train a new one; --start-from can begin from this one"
            )
        return network_policy(scenario, self.weights)

    def _misfit(self, known: Equipment, scenario: Scenario) -> str | None:
        trained, given = known.products, scenario.products
        for what, then, now in (
            ("products", len(trained), len(given)),
            ("furnaces", known.furnaces, scenario.furnaces),
        ):
            if then != now:
                return f"it was trained with {then} {what}, not {now}"
        before, after = _profile(trained), _profile(given)
        unmatched = list(range(len(trained)))
        for j, product in enumerate(given):
            # A shared network does not care about the order of products; a plain one does.
            candidates = unmatched if is_shared(self.weights) else [j]
            differences = {k: _differences(before[k], after[j]) for k in candidates}
            nearest = min(candidates, key=lambda k: (len(differences[k]), abs(before[k][_TIME] - after[j][_TIME])))
            if differences[nearest]:
                return f"product {product.name!r} has " + ", and ".join(differences[nearest])
            unmatched.remove(nearest)
        return None


_TIME = "relative process time"


def _profile(products: tuple[Product, ...]) -> list[dict[str, float]]:
    time, cost = np.mean([(product.process_time, product.holding_cost) for product in products], axis=0)
    return [
        {
            "capacity": product.capacity,
            "min_batch": product.min_batch,
            _TIME: product.process_time / time,
            "relative holding cost": product.holding_cost / cost,
            "relative violation cost": product.violation_cost / (cost * time),
            "relative serial time": (product.serial_time or 0) / time,
            "next steps": int(product.next is not None),
        }
        for product in products
    ]


def _differences(before: dict[str, float], after: dict[str, float]) -> list[str]:
    changed = [key for key in before if abs(after[key] - before[key]) > _TOLERANCE * before[key]]
    return [f"{key} {after[key]:.3g} instead of {before[key]:.3g}" for key in changed]


def _is_well_formed(weights: Weights, products: int) -> bool:
    """Compiled code checks no bounds, so every shape is checked here."""
    expected: dict[str, tuple[int, ...]] = {}
    try:
        if is_shared(weights):
            layers = shared_layers(*shared_sizes(weights))
            for name, size in (("area", AREA_FEATURES), ("product", PRODUCT_FEATURES)):
                expected |= {f"{name}_mean": (size,), f"{name}_scale": (size,)}
        else:
            hidden = [len(weights[f"{k}.bias"]) for k in range(len(weights) // 2 - 1)]
            sizes = [feature_count(products), *hidden, products + 1]
            layers = {str(k): (sizes[k + 1], sizes[k]) for k in range(len(sizes) - 1) if products}
    except (KeyError, TypeError):
        return False
    for name, shape in layers.items():
        expected |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    finite = all(array.dtype == np.float32 and np.isfinite(array).all() for array in weights.values())
    return finite and bool(expected) and expected == {name: array.shape for name, array in weights.items()}

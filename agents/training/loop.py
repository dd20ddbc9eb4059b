"""The training loop: train a stage, validate, keep the best policy, write a checkpoint."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from furnace_gym.agents.learners.learner import Learner, section
from furnace_gym.agents.learners.torch_tools import leaving_torch_as_it_was
from furnace_gym.agents.networks.inference import Weights, shared_features
from furnace_gym.agents.policies.compatibility import Floor
from furnace_gym.agents.policies.saved_policy import (
    POLICY_FILE,
    PRETRAINED,
    PRETRAINED_1,
    Equipment,
    LogSeen,
    Origin,
    SavedPolicy,
)
from furnace_gym.agents.run.run_folder import CHECKPOINT_FILE, CURVE_FILE, claimed
from furnace_gym.agents.run.settings import ALGORITHMS, Settings
from furnace_gym.agents.run.storage import load_arrays, save_arrays
from furnace_gym.agents.training.curriculum import curriculum_for, groups_trained_on, split_log
from furnace_gym.agents.training.recipes import features_to_learn, make_learner
from furnace_gym.agents.training.validation import validator
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.feature_versions import VERSION_1
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import write_atomically
from furnace_gym.envs.reading.progress import Task, showing


class CurvePoint(NamedTuple):
    """A row of curve.csv: the policy at the end of one stage."""

    step: int
    seconds: float
    validation_cost: float
    gain: float


def train_policy(
    scenario: Scenario | Fab | None, settings: Settings, folder: Path, resume: bool = False, progress: bool = True
) -> SavedPolicy:
    """Train into `folder`, on a scenario, a fab or random scenarios; return the policy that validated best."""
    with claimed(folder, scenario, settings, resume), showing(progress), leaving_torch_as_it_was():
        if (folder / POLICY_FILE).exists() and not (folder / CHECKPOINT_FILE).exists():
            return SavedPolicy.load(folder)  # the checkpoint goes only when training is complete
        return _train(scenario, settings, folder)


def _train(model: Scenario | Fab | None, settings: Settings, folder: Path) -> SavedPolicy:
    settings = _with_first_network(settings, folder)
    curriculum = curriculum_for(model, settings)
    learner = make_learner(curriculum, settings)
    origin = _origin(model, settings).replace(features=features_to_learn(curriculum, settings).version)
    run = _Run(folder, learner, origin)
    validate = validator(curriculum, settings)
    steps_done = run.curve[-1].step if run.curve else 0
    began = time.monotonic() - (run.curve[-1].seconds if run.curve else 0.0)
    bar = Task(learner.name, learner.steps, "step", initial=steps_done, leave=True)

    def count(steps: int) -> None:
        nonlocal steps_done
        steps_done += steps
        bar.advance(steps)

    with bar, SummaryWriter(str(folder / "tensorboard"), purge_step=steps_done + 1) as board:
        for stage in range(len(run.curve), learner.stages):
            logged = learner.train_stage(stage, count)
            weights = learner.weights()
            if not all(np.isfinite(array).all() for array in weights.values()):
                raise InputError("training diverged: the weights are no longer finite; lower the learning rate")
            scores = validate(weights)
            run.add(CurvePoint(steps_done, round(time.monotonic() - began, 1), **scores), weights)
            _log(board, "train", logged, steps_done)
            _log(board, "validation", scores, steps_done)
            run.save_checkpoint()
            run.save_best()
            bar.note(f"gain over the best rule {scores['gain']:+.1%}")
    saved = run.save_best()
    (folder / CHECKPOINT_FILE).unlink()
    return saved


def _with_first_network(settings: Settings, folder: Path) -> Settings:
    """A run that began when `pretrained` was today's `pretrained-1` goes on from that network."""
    if settings.start_from != PRETRAINED or not (folder / CHECKPOINT_FILE).exists():
        return settings
    arrays, _ = load_arrays(folder / CHECKPOINT_FILE, "checkpoint")
    if shared_features(section(arrays, "best")) is VERSION_1:
        return settings.replace(start_from=PRETRAINED_1)
    return settings


class _Run:
    """The learning curve and the best network so far. If the folder has a checkpoint, they go on from it."""

    def __init__(self, folder: Path, learner: Learner, origin: Origin) -> None:
        self.folder = folder
        self.learner = learner
        self.origin = origin
        self.curve: list[CurvePoint] = []
        self.best: Weights = {}
        if (folder / CHECKPOINT_FILE).exists():
            arrays, metadata = load_arrays(folder / CHECKPOINT_FILE, "checkpoint")
            self.curve = [CurvePoint(**point) for point in metadata["curve"]]
            self.best = section(arrays, "best")
            learner.restore(section(arrays, "learner"))

    def add(self, point: CurvePoint, weights: Weights) -> None:
        if all(point.gain > earlier.gain for earlier in self.curve):
            self.best = weights
        self.curve.append(point)

    def save_checkpoint(self) -> None:
        arrays = {f"best/{name}": array for name, array in self.best.items()}
        arrays |= {f"learner/{name}": array for name, array in self.learner.state().items()}
        curve = [point._asdict() for point in self.curve]
        save_arrays(self.folder / CHECKPOINT_FILE, "checkpoint", arrays, {"curve": curve})

    def save_best(self) -> SavedPolicy:
        """Write the best policy and the curve."""
        best_point = max(self.curve, key=lambda point: point.gain)
        saved = SavedPolicy(self.best, self.origin.replace(steps=best_point.step))
        saved.save(self.folder / POLICY_FILE)
        lines = [",".join(map(str, row)) for row in (CurvePoint._fields, *self.curve)]
        write_atomically(self.folder / CURVE_FILE, "\n".join(lines) + "\n")
        return saved


def _log(board: SummaryWriter, group: str, values: Mapping[str, object], step: int) -> None:
    for name, value in values.items():
        board.add_scalar(f"{group}/{name}", value, step)
    board.flush()


def _origin(model: Scenario | Fab | None, settings: Settings) -> Origin:
    """What the saved policy will say of its training, and so which scenarios it will accept."""
    origin = Origin(recipe=ALGORITHMS[settings.algo], steps=0, seed=settings.seed, scenario="random scenarios")
    temperature = (settings.rollout if settings.algo == "rollout" else settings.imitation).temperature
    if temperature != 1:
        origin = origin.replace(temperature=temperature)
    if settings.start_from:
        recipe = f"{origin.recipe}, starting from {Path(settings.start_from).name}"
        origin = origin.replace(recipe=recipe, logs=SavedPolicy.load(settings.start_from).origin.logs)
    if model is None:
        return origin
    if isinstance(model, Fab):
        groups = [
            Equipment(furnaces=area.furnaces, products=area.products, floor=Floor.of(area))
            for area in groups_trained_on(model, settings.fab_batch_costs)
        ]
        return origin.replace(scenario=model.name, groups=groups)
    trained_on, _ = split_log(model)
    if trained_on.log:
        origin = origin.replace(logs=(*origin.logs, LogSeen.of(trained_on.log)))
    return origin.replace(scenario=model.name, furnaces=model.furnaces, products=model.products, floor=Floor.of(model))

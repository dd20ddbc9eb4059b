"""The training loop: train a stage, validate, keep the best policy, write a checkpoint."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from furnace_gym.agents.learners.learner import leaving_torch_as_it_was, section
from furnace_gym.agents.networks.inference import Weights
from furnace_gym.agents.policies.saved_policy import POLICY_FILE, Equipment, LogSeen, Origin, SavedPolicy
from furnace_gym.agents.runs.run_folder import CHECKPOINT_FILE, CURVE_FILE, claimed
from furnace_gym.agents.runs.settings import ALGORITHMS, Settings
from furnace_gym.agents.runs.storage import load_arrays, save_arrays
from furnace_gym.agents.training.curriculum import course_for, fab_course, general_course, split_log
from furnace_gym.agents.training.recipes import make_learner
from furnace_gym.agents.training.validation import validator
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import write_atomically
from furnace_gym.envs.reading.progress import Task, showing

_CURVE_COLUMNS = ("step", "seconds", "validation_cost", "gain")


def train_policy(
    scenario: Scenario | Fab | None, settings: Settings, folder: Path, resume: bool = False, progress: bool = True
) -> SavedPolicy:
    """Train into `folder`, on a scenario, a fab or random scenarios; return the policy that validated best."""
    with claimed(folder, scenario, settings, resume), showing(progress), leaving_torch_as_it_was():
        return _train(scenario, settings, folder)


def _train(scenario: Scenario | Fab | None, settings: Settings, folder: Path) -> SavedPolicy:
    checkpoint = folder / CHECKPOINT_FILE
    if (folder / POLICY_FILE).exists() and not checkpoint.exists():
        return SavedPolicy.load(folder)  # the checkpoint goes only when training is complete
    if isinstance(scenario, Fab):
        course = fab_course(scenario)
    else:
        course = course_for(scenario) if scenario else general_course(settings.large_share)
    learner = make_learner(course, settings)
    curve: list[dict[str, Any]] = []
    best: Weights = {}
    if checkpoint.exists():
        state, metadata = load_arrays(checkpoint, "checkpoint")
        curve, best = metadata["curve"], section(state, "best")
        learner.restore(section(state, "learner"))
    origin = _origin(scenario, settings)
    validate = validator(course, settings)
    done, seconds = (curve[-1]["step"], curve[-1]["seconds"]) if curve else (0, 0.0)
    began = time.monotonic() - seconds

    def publish() -> SavedPolicy:
        saved = SavedPolicy(best, origin.replace(steps=max(curve, key=lambda row: row["gain"])["step"]))
        saved.save(folder / POLICY_FILE)
        rows = [_CURVE_COLUMNS, *([row[column] for column in _CURVE_COLUMNS] for row in curve)]
        write_atomically(folder / CURVE_FILE, "".join(",".join(map(str, row)) + "\n" for row in rows))
        return saved

    def count(steps: int) -> None:
        nonlocal done
        done += steps
        bar.advance(steps)

    bar = Task(learner.name, learner.steps, "step", initial=done, leave=True)
    with bar, SummaryWriter(str(folder / "tensorboard"), purge_step=done + 1) as board:
        for stage in range(len(curve), learner.stages):
            logged, weights = learner.train_stage(stage, count), learner.weights()
            if not all(np.isfinite(array).all() for array in weights.values()):
                raise InputError("training diverged: the weights are no longer finite; lower the learning rate")
            scores = validate(weights)
            if not curve or scores["gain"] > max(row["gain"] for row in curve):
                best = weights
            curve.append({"step": done, "seconds": round(time.monotonic() - began, 1), **scores})
            for group, values in (("train", logged), ("validation", scores)):
                for name, value in values.items():
                    board.add_scalar(f"{group}/{name}", value, done)
            board.flush()
            parts = {"best": best, "learner": learner.state()}
            arrays = {f"{part}/{name}": array for part, each in parts.items() for name, array in each.items()}
            save_arrays(checkpoint, "checkpoint", arrays, {"curve": curve})
            publish()
            bar.note(f"gain over the best rule {scores['gain']:+.1%}")
    saved = publish()
    checkpoint.unlink()
    return saved


def _origin(scenario: Scenario | Fab | None, settings: Settings) -> Origin:
    recipe, logs = ALGORITHMS[settings.algo], list[LogSeen]()
    if settings.start_from:
        recipe += f", starting from {Path(settings.start_from).name}"
        logs += SavedPolicy.load(settings.start_from).origin.logs
    if isinstance(scenario, Scenario) and (log := split_log(scenario)[0].log):
        logs.append(LogSeen.of(log))
    origin = Origin(recipe=recipe, steps=0, seed=settings.seed, scenario="random scenarios", logs=tuple(logs))
    if scenario is None:
        return origin
    if isinstance(scenario, Fab):
        groups = [Equipment(furnaces=area.furnaces, products=area.products) for area in survey(scenario).areas.values()]
        return origin.replace(scenario=scenario.name, groups=groups)
    return origin.replace(scenario=scenario.name, furnaces=scenario.furnaces, products=scenario.products)

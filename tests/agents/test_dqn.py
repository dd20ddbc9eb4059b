"""DQN across the stages of a run."""

import numpy as np
import pytest

from furnace_gym import load_scenario
from furnace_gym.agents.learners.reinforcement import Reinforcer
from furnace_gym.agents.learners.torch_tools import leaving_torch_as_it_was
from furnace_gym.agents.run.settings import Settings

ENVS = 4
STAGES = 8
ROWS_A_STAGE = 20  # of the replay buffer: a row is one step of every env
STEPS = ENVS * STAGES * ROWS_A_STAGE
SMALL = {"buffer_size": STEPS, "batch_size": 16, "learning_starts": 40, "target_update_interval": 28}


@pytest.fixture(autouse=True)
def torch_left_as_it_was():
    with leaving_torch_as_it_was():
        yield


def small_dqn(**options):
    reinforcement = {"envs": ENVS, "network": {"width": 8}, "options": SMALL | options}
    settings = Settings(checkpoints=STAGES, reinforcement=reinforcement)
    return Reinforcer(load_scenario("four-products"), settings, "dqn", STEPS, None)


def train(learner, stages, progress=lambda steps: None):
    for stage in stages:
        learner.train_stage(stage, progress)


def test_exploration_falls_over_its_share_of_the_whole_run():
    learner = small_dqn(exploration_initial_eps=1.0, exploration_final_eps=0.2, exploration_fraction=0.5)
    rates = []
    train(learner, range(STAGES), lambda steps: rates.append(learner.model.exploration_rate))
    steps_before = np.arange(0, STEPS, ENVS)
    assert rates == pytest.approx(np.interp(steps_before, [0, STEPS / 2], [1.0, 0.2]))


@pytest.mark.parametrize("steps_left", [1, 2])
def test_a_three_step_return_stops_at_the_end_of_a_stage_and_bootstraps_there(steps_left):
    learner = small_dqn(gamma=0.5)
    train(learner, range(2))
    buffer = learner.model.replay_buffer
    assert not buffer.dones[ROWS_A_STAGE - 2 : ROWS_A_STAGE].any()
    buffer.rewards[:] = 1

    samples = buffer._get_samples(np.full(50, ROWS_A_STAGE - steps_left))
    expected_return = {1: 1, 2: 1.5}[steps_left]
    assert (samples.rewards == expected_return).all()
    assert (samples.discounts == 0.5**steps_left).all()
    assert not samples.dones.any()


@pytest.mark.parametrize(
    "options",
    [
        {"exploration_initial_eps": 1.0, "exploration_fraction": 0.9},
        {"buffer_size": 2 * ENVS * ROWS_A_STAGE},  # just full at the end of a stage
        {"buffer_size": 100},
        {"n_steps": 1, "optimize_memory_usage": True, "replay_buffer_kwargs": {"handle_timeout_termination": False}},
    ],
)
def test_a_resumed_learner_equals_an_unbroken_one(options):
    whole = small_dqn(**options)
    train(whole, range(2))
    resumed = small_dqn(**options)
    resumed.restore(whole.state())
    for learner in (whole, resumed):
        train(learner, range(2, 4))
    np.testing.assert_equal(resumed.state(), whole.state())


def test_a_checkpoint_without_a_buffer_resumes_and_fills_it_before_learning():
    first = small_dqn()
    train(first, range(2))
    networks_and_optimizer = {name: array for name, array in first.state().items() if not name.startswith("replay/")}
    resumed = small_dqn()
    resumed.restore(networks_and_optimizer)
    np.testing.assert_equal(resumed.weights(), first.weights())

    updates = resumed.train_stage(2, lambda steps: None)["n_updates"]
    assert updates == 5  # one for every 8 of the stage's 80 steps, after the first 40

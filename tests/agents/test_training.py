"""Training, run folders and resuming."""

import json
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import torch
from gymnasium import spaces
from helpers import ROOT, episode, logged, product

from furnace_gym import InputError, compare, load_scenario, make_policy, train
from furnace_gym.agents.learners.muon import Muon
from furnace_gym.agents.learners.reinforcement import Reinforcer
from furnace_gym.agents.learners.timed_buffer import TimedBuffer
from furnace_gym.agents.networks.inference import is_shared, network_policy
from furnace_gym.agents.policies import saved_policy
from furnace_gym.agents.policies.foreign import SB3Policy
from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.agents.run.run_folder import claimed, read_request
from furnace_gym.agents.run.settings import Settings
from furnace_gym.agents.training import loop as training
from furnace_gym.agents.training.curriculum import area_curriculum
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.measure import arrivals_of, mean_cost
from furnace_gym.envs.engine.simulator import Simulator

QUICK = {"checkpoints": 3, "validation_lots": 500, "test_lots": 300, "test_replications": 2}
QUICK_TOML = "".join(f"{key} = {value}\n" for key, value in QUICK.items())


def same_weights(a, b):
    a, b = SavedPolicy.load(a).weights, SavedPolicy.load(b).weights
    return all((a[name] == b[name]).all() for name in a)


def test_a_short_run_beats_the_best_rule_and_leaves_a_full_folder(trained):
    folder, comparison = trained
    results, request = (json.loads((folder / name).read_text()) for name in ("results.json", "settings.json"))
    assert results == comparison.results and list(results["policies"]) == [
        "mbs",
        "dbh",
        "nach",
        "mcr",
        "rhcr",
        "learned",
    ]
    assert results["policies"]["learned"]["versus_best_rule"]["gain_ci95"][0] > 0.08
    assert "imitation" in results["policies"]["learned"]["recipe"]
    assert request["settings"]["steps"] == pd.read_csv(folder / "curve.csv")["step"].iloc[-1] == 50_000
    assert request["versions"]["torch"] == torch.__version__
    assert {path.name for path in folder.iterdir()} == {
        "settings.json",
        "curve.csv",
        "policy.safetensors",
        "results.json",
        "report.html",
        "figures",
        "tensorboard",
    }


def test_a_fresh_process_without_torch_reloads_the_same_policy(trained):
    folder, comparison = trained
    script = (
        f"import sys, furnace_gym; r = furnace_gym.compare('four-products', {{'a': 'rhcr', 'b': {str(folder)!r}}}, "
        "lots=3000, replications=5); print(r.policies['b']['mean_wait'], "
        "'torch' in sys.modules, 'matplotlib' in sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.split() == [str(comparison.policies["learned"]["mean_wait"]), "False", "False"]


def with_wait_score_raised(weights, amount):
    """A copy of a network that is keener to wait or, for a negative amount, less so."""
    output_bias = "wait.bias" if is_shared(weights) else max(name for name in weights if name.endswith(".bias"))
    bias = weights[output_bias].copy()
    bias[WAIT] += amount
    return weights | {output_bias: bias}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "steps"), [("ppo", 120_000), ("sb3-ppo", 120_000), ("a2c", 400_000), ("dqn", 150_000)]
)
def test_each_algorithm_learns_and_its_saved_network_acts_as_sb3s_does(algo, steps):
    scenario = load_scenario("four-products")

    def cost_of(weights):
        return mean_cost(scenario, network_policy(scenario, weights), [1], 20_000)

    learner = Reinforcer(scenario, Settings(checkpoints=1), algo, steps, None)
    untrained = learner.weights()
    learner.train_stage(0, lambda steps: None)
    learned = learner.weights()

    cost = cost_of(learned)
    assert cost < cost_of(untrained)
    assert cost < mean_cost(scenario, make_policy("mbs", scenario), [1], 20_000)
    # Choosing the product well is enough for that. The usual collapse is to never wait, so its waits must pay too.
    assert cost < 0.99 * cost_of(with_wait_score_raised(learned, -1e6))

    ours = episode(scenario, network_policy(scenario, learned), horizon=10_000)
    theirs = episode(scenario, SB3Policy(learner.model, scenario), horizon=10_000)
    assert [step[2] for step in ours] == [step[2] for step in theirs]


SHORT_RUNS = {
    "imitation": Settings(algo="imitation", steps=9000, **QUICK),
    "rollout": Settings(algo="rollout", steps=6000, **QUICK),
    "ppo": Settings(algo="ppo", steps=24_000, **QUICK),
    "dqn": Settings(algo="dqn", steps=9000, reinforcement={"options": {"learning_starts": 1000}}, **QUICK),
    "imitation-ppo": Settings(
        algo="imitation-ppo", steps=12_000, reinforcement={"envs": 8, "options": {"batch_size": 256}}, **QUICK
    ),
}


class Observed(NamedTuple):
    """What was seen of a run from outside."""

    seeds: set  # the purpose of each seed that was used, and whether its simulation was measured
    globals_before: tuple
    globals_after: tuple


def threads_and_generators():
    return (
        torch.get_num_threads(),
        torch.get_rng_state().tolist(),
        np.random.get_state()[1].tolist(),
        random.getstate(),
    )


def train_observed(settings, folder):
    seeds_used = set()
    seed = Simulator.seed

    def record(simulator, seeds):
        measured = bool(simulator.states.plan["keep_tally"][0])
        seeds_used.update((each >> 60, measured) for each in seeds if each is not None)
        seed(simulator, seeds)

    threads = torch.get_num_threads()
    torch.set_num_threads(3)
    before = threads_and_generators()
    with patch.object(Simulator, "seed", record):
        training.train_policy(load_scenario("single-product"), settings, folder, progress=False)
    after = threads_and_generators()
    torch.set_num_threads(threads)
    return Observed(seeds_used, before, after)


@pytest.fixture
def unbroken(shared_run):
    """Gives the folder of an algorithm's short run on single-product, and what was observed of it."""
    return lambda algo: shared_run(algo, partial(train_observed, SHORT_RUNS[algo]))


def curve_of(folder):
    return pd.read_csv(Path(folder, "curve.csv")).drop(columns="seconds")


@pytest.mark.slow
@pytest.mark.parametrize("algo", SHORT_RUNS)
def test_a_resumed_run_equals_an_unbroken_one_on_any_number_of_threads(algo, unbroken, monkeypatch):
    whole, _ = unbroken(algo)
    save = training.save_arrays

    def save_and_stop_at_every_second_stage(path, kind, arrays, metadata):
        save(path, kind, arrays, metadata)
        if len(metadata["curve"]) % 2 == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(training, "save_arrays", save_and_stop_at_every_second_stage)
    settings = SHORT_RUNS[algo].replace(threads=1)
    stops = 0
    while not Path("parts/curve.csv").exists() or Path("parts/checkpoint.safetensors").exists():
        try:
            training.train_policy(load_scenario("single-product"), settings, Path("parts"), resume=True, progress=False)
        except KeyboardInterrupt:
            stops += 1

    assert stops > 0
    curve = curve_of(whole)
    assert curve.equals(curve_of("parts"))
    assert same_weights(whole, "parts")
    assert SavedPolicy.load(whole).origin.steps == curve["step"][curve["gain"].idxmax()]


@pytest.mark.slow
@pytest.mark.parametrize("algo", SHORT_RUNS)
def test_training_leaves_the_callers_threads_and_generators_alone(algo, unbroken):
    _, observed = unbroken(algo)
    assert observed.globals_after == observed.globals_before


@pytest.mark.slow
@pytest.mark.parametrize("algo", SHORT_RUNS)
def test_training_uses_no_test_seed_and_only_validates_on_validation_seeds(algo, unbroken):
    _, observed = unbroken(algo)
    assert {(0, False), (1, True)} <= observed.seeds <= {(0, False), (0, True), (1, True)}


def stages_done(folder):
    return len(curve_of(folder)) if Path(folder, "curve.csv").exists() else 0


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_resume_after_a_real_kill_and_a_ctrl_c(cli):
    Path("quick.toml").write_text(QUICK_TOML)
    arguments = ["--scenario", "single-product", "--steps", "30000", "--seed", "4", "--settings", "quick.toml"]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job inherits ignoring it

    def stop_after_a_stage(flags, how):
        """Train in another process, send it a signal, and return its exit code."""
        stages_before = stages_done("run")
        command = [sys.executable, ROOT / "train.py", *flags, "--out", "run"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as process:
            while stages_done("run") == stages_before and process.poll() is None:
                time.sleep(0.02)
            process.send_signal(signal.SIGSTOP)
            try:
                assert "still going" in cli("train", "--out", "run", "--resume", code=2)
            finally:
                process.send_signal(how)
                process.send_signal(signal.SIGCONT)
            assert "Traceback" not in process.stderr.read()
            return process.wait()

    assert stop_after_a_stage(arguments, signal.SIGKILL) == -9
    assert stop_after_a_stage(["--resume"], signal.SIGINT) == 130
    assert "seed changed" in cli("train", "--out", "run", "--resume", "--seed", 5, code=2)
    assert cli("train", "--out", "run", "--resume") == cli("train", *arguments)
    assert same_weights("run", "runs/single-product-imitation-seed4")


def test_a_single_step_is_rounded_up_to_one_rollout():
    learner = Reinforcer(load_scenario("single-product"), Settings(), "ppo", 1, None)
    assert learner.steps == 256 * 32
    assert learner.stages == 1


def test_nothing_is_overwritten(cli, trained):
    before = {path: path.stat().st_mtime_ns for path in trained[0].rglob("*")}
    assert "already holds a run" in cli("train", "--out", trained[0], code=2)
    assert before == {path: path.stat().st_mtime_ns for path in trained[0].rglob("*")}
    Path("mine").mkdir(), Path("mine/results.json").write_text("mine")
    assert "not empty" in cli("train", "--out", "mine", "--resume", code=2)
    assert "not a writable folder" in cli("train", "--out", "mine/results.json/run", code=2)


@pytest.mark.parametrize("arguments", [["train"], ["train", "--out", "typo"], ["pretrain"]])
def test_resuming_where_there_is_no_run_is_refused(cli, arguments):
    assert "no run to resume" in cli(*arguments, "--resume", code=2) and not any(Path().iterdir())
    with pytest.raises(InputError, match="no run to resume"):
        train(out="typo", resume=True)


def test_runs_that_start_together_get_a_folder_each_with_its_settings_first():
    together, scenario = threading.Barrier(8), load_scenario()

    def start(_):
        together.wait()
        with claimed(None, scenario, Settings(), False) as folder:
            together.wait()
            return folder, read_request(folder).settings

    with ThreadPoolExecutor(8) as pool:
        folders = dict(pool.map(start, range(8)))
    assert list(folders.values()) == [Settings()] * 8


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ("", ["--algo", "dqm"], "did you mean 'dqn'?"),
        ("", ["--steps", "0"], "steps: should be greater than or equal to 1"),
        ("", ["--seed", "-1"], "seed: should be"),
        ("", ["--start-from", "nowhere"], "no such policy file"),
        ("[imitation]\nlerning_rate = 1", [], "did you mean 'learning_rate'?"),
        ("[reinforcement.options]\ngama = 0.9", ["--algo", "ppo"], "did you mean 'gamma'?"),
        ("[reinforcement.options]\ngamma = 'high'", ["--algo", "ppo"], "gamma"),
        pytest.param(
            "",
            ["--device", "cuda"],
            "not available",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="has a GPU"),
        ),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(cli, settings, arguments, message):
    Path("settings.toml").write_text(settings)
    assert message in cli("train", "--settings", "settings.toml", "--out", "run", *arguments, code=2)
    assert not Path("run").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
@pytest.mark.parametrize("count", [400, 6000])
def test_training_on_a_log_never_sees_its_later_part(count):
    lots = arrivals_of(load_scenario("single-product"), 0, count).lots["time"]
    cut = int(0.7 * count)
    variants = [
        logged([product("A", 25, 5)], [(time, "A") for time in (*lots[:cut], *(lots[cut:] * stretch))])
        for stretch in (1, 2)
    ]
    results = [train(each, f"run{k}", steps=6000, progress=False, **QUICK) for k, each in enumerate(variants)]
    assert (
        same_weights("run0", "run1")
        and area_curriculum(variants[0]).validation == area_curriculum(variants[1]).validation
    )
    assert results[0].policies["learned"]["lots"] == count - cut and "trained on about" not in str(results[0])
    shifted = logged([product("A", 25, 5)], [(time - 1000, "A") for time in lots[count // 2 :]])
    for scenario, share in ((variants[0], 0.7), (shifted, 0.4)):
        again = compare(scenario, {"rhcr": "rhcr", "it": make_policy("run0/policy.safetensors", scenario)})
        assert again.policies["it"]["share_trained_on"] == pytest.approx(share, abs=0.05)
        assert "it was trained on about" in str(again)
    assert results[0].policies["learned"]["mean_wait"] != results[1].policies["learned"]["mean_wait"]


def test_a_short_log_is_refused():
    with pytest.raises(InputError, match="at least 100 lots"):
        train(logged([product()], [(0, "A"), (5, "A")]), "run")


@pytest.fixture
def spoiled(monkeypatch):
    """Replace the shipped policy by a copy that waits far too readily, so that only learning can make it win."""
    shipped = SavedPolicy.load("pretrained")
    policy = SavedPolicy(with_wait_score_raised(shipped.weights, 8), shipped.origin)
    path = Path("spoiled.safetensors")
    policy.save(path)
    path_of = saved_policy._policy_path
    monkeypatch.setattr(
        saved_policy, "_policy_path", lambda source: path if source == "pretrained" else path_of(source)
    )
    return policy


def gain_over_never_waiting(scenario, policy):
    comparison = compare(scenario, {"rule": "mbs:1", "it": policy}, lots=2000)
    return comparison.policies["it"]["versus_best_rule"]["gain"]


def descends_from(run, start):
    """Whether a run's network still resembles another. Two that were drawn apart do not correlate."""
    layers = [policy.weights["gather.weight"].ravel() for policy in (SavedPolicy.load(run), start)]
    return np.corrcoef(layers)[0, 1] > 0.9


@pytest.mark.slow
def test_training_can_start_from_the_shipped_policy_and_improves_on_its_start(spoiled):
    sizes = QUICK | {"test_lots": 3000}
    result = train("mimac-b2", "run", steps=20_000, start_from="pretrained", progress=False, **sizes)
    assert gain_over_never_waiting("mimac-b2", spoiled) < 0
    assert result.policies["learned"]["versus_best_rule"]["gain"] > 0
    assert result.policies["learned"]["recipe"].endswith("starting from pretrained")
    assert descends_from("run", spoiled)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")  # for the rules of the validation; mbs:1 has nothing to tune
def test_pretraining_makes_a_policy_for_any_scenario(cli, monkeypatch, spoiled):
    monkeypatch.setattr("furnace_gym.agents.training.curriculum._VALIDATION_SCENARIOS", 2)
    Path("quick.toml").write_text("checkpoints = 1\nvalidation_lots = 200\n[imitation]\nbatch_size = 128")
    cli("pretrain", "--steps", 3000, "--settings", "quick.toml", "--start-from", "pretrained", "--out", "run")
    for name in ("single-product", "smt2020-fe-120"):
        assert gain_over_never_waiting(name, spoiled) < 0 < gain_over_never_waiting(name, "run")
    assert descends_from("run", spoiled)


@pytest.mark.slow
def test_a_run_that_began_from_the_first_shipped_network_resumes_from_that_one(monkeypatch):
    scenario = load_scenario("single-product")
    settings = Settings(steps=6000, start_from="pretrained", **QUICK)
    first_network = saved_policy._policy_path("pretrained-1")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(saved_policy, "_policy_path", lambda source: first_network)
        whole = training.train_policy(scenario, settings, Path("whole"), progress=False)
        with patch.object(training._Run, "save_best", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
            training.train_policy(scenario, settings, Path("broken"), progress=False)
    resumed = training.train_policy(scenario, settings, Path("broken"), resume=True, progress=False)
    assert all((resumed.weights[name] == array).all() for name, array in whole.weights.items())


def test_discounting_by_time_worked_by_hand():
    # A reward rate of 1 for ever is worth 1 / ln 2 at gamma 0.5, however time is cut into steps.
    worth, lengths = 1 / np.log(2), [0.1, 3.0, 0.5]
    durations, box = iter(lengths), spaces.Box(0, 1, (1,))
    buffer = TimedBuffer(3, box, spaces.Discrete(2), gamma=0.5, gae_lambda=1, durations=lambda: next(durations))
    for length in lengths:
        buffer.add(np.zeros(1), np.zeros(1), np.array([length]), np.zeros(1), torch.zeros(1), torch.zeros(1))
    buffer.compute_returns_and_advantage(torch.tensor([worth]), np.zeros(1))
    assert buffer.returns.ravel() == pytest.approx([worth] * 3, rel=1e-5)


@pytest.mark.slow
def test_ppo_does_not_collapse_in_heavy_traffic():
    scenario = load_scenario("four-products", traffic=0.9)
    learner = Reinforcer(scenario, Settings(checkpoints=1), "ppo", 200_000, None)
    learner.train_stage(0, lambda steps: None)
    learned, rule = network_policy(scenario, learner.weights()), make_policy("rhcr", scenario)
    assert mean_cost(scenario, learned, [1], 10_000) < 1.3 * mean_cost(scenario, rule, [1], 10_000)


def test_muon_takes_the_steps_of_torchs():
    generator = torch.Generator().manual_seed(0)
    ours, theirs = (torch.ones(12, 7, requires_grad=True) for _ in range(2))
    optimizers = Muon([ours], 0.1), torch.optim.Muon([theirs], weight_decay=0.1, adjust_lr_fn="match_rms_adamw")
    for _ in range(5):
        ours.grad = theirs.grad = torch.randn(12, 7, generator=generator)
        for optimizer in optimizers:
            optimizer.step()
    assert (ours - theirs).norm() < 0.03 * (theirs - 1).norm()  # bfloat16 keeps about two digits

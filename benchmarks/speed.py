"""Speed and memory, each as a ratio to a yardstick measured in the same run. Run it on an idle machine.

python benchmarks/speed.py [rhcr env vector ppo jobs scale logs startup planner train fab agents history]
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np
import simpy_model

import furnace_gym
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.fab.measure import run_fab

SCENARIO = furnace_gym.load_scenario("four-products")
# Holds torch, its matrix libraries and Numba to the instructions of most laptops.
AVX2 = {"ATEN_CPU_CAPABILITY": "avx2", "ONEDNN_MAX_CPU_ISA": "AVX2", "MKL_ENABLE_INSTRUCTIONS": "AVX2"}
AVX2 |= {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
COMMAND = [sys.executable, "-m", "furnace_gym.cli"]


def seconds(*functions: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The best time of each function, taking turns so that all meet the same noise."""
    best = [np.inf] * len(functions)
    for _ in range(repeats):
        for k, function in enumerate(functions):
            began = time.perf_counter()
            function()
            best[k] = min(best[k], time.perf_counter() - began)
    return best


def peak_megabytes(function: Callable[[], Any]) -> float:
    """The most memory that Python and NumPy hold during a call."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def run(*arguments: str) -> bytes:
    """Run a furnace-gym command."""
    return subprocess.run([*COMMAND, *arguments], capture_output=True, check=True).stdout


def yardstick() -> float:
    """A fixed piece of work: 100,000 lots in the SimPy model. Returns their mean wait."""
    times, capacities = SCENARIO.column("process_time").tolist(), [p.capacity for p in SCENARIO.products]
    lots = simpy_model.draw_lots(SCENARIO.rates.tolist(), SCENARIO.forecast.error, 100_000, 0)
    return simpy_model.Furnace(times, capacities, SCENARIO.lookahead, lots).mean_wait()


def rhcr() -> None:
    """Bulk evaluation against SimPy. Both draw their own lots."""
    policy, waits = furnace_gym.make_policy("rhcr", SCENARIO), {}

    def theirs() -> None:
        waits["SimPy"] = yardstick()

    def ours() -> None:
        waits["ours"] = replicate(SCENARIO, policy, 0, 2_000_000).mean()

    slow, fast = seconds(theirs, ours)
    print(f"RHCR: {2e6 / fast:,.0f} lots/s, SimPy {1e5 / slow:,.0f}: {20 * slow / fast:.1f} times (target 50)")
    print(f"      mean waits {waits['ours']:.1f} and {waits['SimPy']:.1f}")


def _steps(env: Any, actions: Any) -> None:
    env.reset(seed=0)
    vector = isinstance(env, gym.vector.VectorEnv)
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if not vector and (terminated or truncated):
            env.reset()


def _against_cartpole(make: Callable[[str], Any], shape: tuple[int, ...], target: float) -> None:
    names, generator = ("CartPole-v1", "Furnace-v0", "Furnace-v1", "FurnaceFlat-v0"), np.random.default_rng(0)
    actions = [generator.integers(count, size=shape) for count in (2, 5, 5, 5)]
    took = seconds(*(partial(_steps, make(name), each) for name, each in zip(names, actions, strict=True)))
    for name, each in zip(names[1:], took[1:], strict=True):
        rates = f"{np.prod(shape) / each:,.0f} steps/s, CartPole {np.prod(shape) / took[0]:,.0f}"
        print(f"{name}{' x 256' * (len(shape) > 1)}: {rates}: {took[0] / each:.2f} times (target {target})")


def env() -> None:
    """Single envs with random actions."""
    _against_cartpole(gym.make, (50_000,), 1)


def vector() -> None:
    """Native vector envs with random actions."""
    _against_cartpole(partial(gym.make_vec, num_envs=256), (3000, 256), 0.5)


def ppo() -> None:
    """The env's share of MaskablePPO's time."""
    from furnace_gym.agents.learners.reinforcement import Reinforcer
    from furnace_gym.agents.run.settings import Settings

    learner, spent = Reinforcer(SCENARIO, Settings(algo="ppo", checkpoints=2), "ppo", 200_000, None), []
    learner.train_stage(0, lambda steps: None)

    def timed(method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        began = time.perf_counter()
        result = method(*args, **kwargs)
        spent.append(time.perf_counter() - began)
        return result

    for name in ("step", "reset", "env_method"):
        setattr(learner.env, name, partial(timed, getattr(learner.env, name)))
    (total,) = seconds(lambda: learner.train_stage(1, lambda steps: None), repeats=1)
    print(f"The env's share of PPO training: {sum(spent) / total:.1%} (target under 15%)")


def jobs() -> None:
    """The whole compare command on two cores against one."""
    outputs = []
    long_run = ("compare", "--lots", "4000000", "--json", "--jobs")
    one, two = seconds(*(lambda n=n: outputs.append(run(*long_run, n)) for n in "12"), repeats=1)
    print(f"compare --jobs 2: {one / two:.2f} times as fast (target 1.7); identical: {outputs[0] == outputs[1]}")


def scale() -> None:
    """Ten times the lots, and ten times the products."""
    policy = furnace_gym.make_policy("rhcr", SCENARIO)
    small, large = (partial(replicate, SCENARIO, policy, 0, lots) for lots in (500_000, 5_000_000))
    base, longer = seconds(small, large, repeats=3)
    print(
        f"Ten times the lots: {longer / base:.1f} times the time, "
        f"{peak_megabytes(large) / peak_megabytes(small):.2f} times the memory"
    )
    for copies in (10, 50):
        wide = SCENARIO.replace(
            products=[p.replace(name=f"{p.name}{k}") for p in SCENARIO.products for k in range(copies)]
        )
        more = partial(replicate, wide, furnace_gym.make_policy("rhcr", wide), 0, 500_000)
        ratios = seconds(more, repeats=2)[0] / base, peak_megabytes(more) / peak_megabytes(small)
        print(f"{copies} times the products: {ratios[0]:.1f} times the time, {ratios[1]:.1f} times the memory")


def logs() -> None:
    """Reading and replaying a log of dates, from 100,000 rows to a million."""
    measured = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            times, products, _ = zip(*simpy_model.draw_lots(SCENARIO.rates.tolist(), 0, rows, 0), strict=True)
            dates = np.datetime64("2000-01-01") + (60 * np.array(times)).astype("m8[s]")
            path = Path(folder, f"{rows}.csv")
            path.write_text(
                "time,product\n" + "".join(f"{date},{'ABCD'[j]}\n" for date, j in zip(dates, products, strict=True))
            )
            job = partial(furnace_gym.compare, SCENARIO, ["rhcr"], error=0, arrivals=path)
            measured.append((seconds(job, repeats=3)[0], peak_megabytes(job)))
    (time_a, memory_a), (time_b, memory_b) = measured
    print(
        f"Ten times the rows: {time_b / time_a:.1f} times the time ({time_b:.1f} s), "
        f"{memory_b / memory_a:.1f} times the memory ({memory_b:.0f} MB)"
    )


def train() -> None:
    """The default run, held to AVX2, beside a fixed piece of work; and what a first run's compilation adds."""
    (fixed,) = seconds(yardstick, repeats=2)
    with tempfile.TemporaryDirectory() as folder:
        job = partial(subprocess.run, [*COMMAND, "train"], cwd=folder, capture_output=True, check=True, text=True)
        outputs, environment = [], os.environ | AVX2 | {"NUMBA_CACHE_DIR": folder}
        first, again = seconds(*[lambda: outputs.append(job(env=environment).stdout)] * 2, repeats=1)
    print(f"train on AVX2: {again:.0f} s (target 90), {again / fixed:.0f} times SimPy's 100,000 lots")
    print(f"      a first run takes {first - again:.0f} s more. {outputs[-1].splitlines()[-1]}")


def fab() -> None:
    """A fab under its own rule against the SimPy area: the folder that SMT2020_DATA names, or small-fab."""
    whole, steps = furnace_gym.load_fab(os.environ.get("SMT2020_DATA", "small-fab")), []

    def ours(days: int = 365) -> None:
        steps.append(run_fab(whole, {}, 0, days, 0)["lot_steps"].sum())

    slow, fast = seconds(yardstick, ours, repeats=2)
    rate = steps[0] / fast
    print(f"{whole.name}: a year in {fast:.1f} s, {rate:,.0f} lot-steps/s")
    print(f"      {rate * slow / 1e5:.0f} times SimPy's lots (target 25)")
    short, long = (peak_megabytes(partial(ours, days)) for days in (73, 730))
    print(f"      ten times the days: {long / short:.2f} times the memory ({long:.0f} MB)")


def agents() -> None:
    """A MaskablePPO model's replications side by side, against one at a time."""
    import torch
    from sb3_contrib import MaskablePPO

    torch.set_num_threads(1)
    policy = furnace_gym.make_policy(MaskablePPO("MlpPolicy", furnace_gym.FurnaceVecEnv(1), seed=0), SCENARIO)
    jobs = [
        partial(furnace_gym.compare, SCENARIO, ["rhcr", each], lots=1500)
        for each in (policy, SimpleNamespace(act=policy.act))
    ]
    together, apart = seconds(*jobs, repeats=1)
    print(f"MaskablePPO side by side: {apart / together:.1f} times as fast (target 6)")


def history() -> None:
    """`fit` on half a million rows of small-fab, and on five million."""
    measured = []
    with tempfile.TemporaryDirectory() as folder:
        for days in (1060, 10_600):
            path = Path(folder, f"{days}.csv")
            run("record", "--fab", "small-fab", "--days", str(days), "--out", str(path))
            began = time.perf_counter()
            command = [*COMMAND, "fit", path, "--tools", "Oxidation*", "--out", path.with_suffix(".toml")]
            _, status, usage = os.wait4(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid, 0
            )
            assert status == 0
            measured.append((path.read_bytes().count(b"\n") - 1, time.perf_counter() - began, usage.ru_maxrss / 2**20))
    (few, short, _), (many, long, memory) = measured
    print(f"fit: {many:,} rows take {long:.0f} s and {memory:.1f} GB (target 4)")
    print(f"      {many / few:.1f} times the rows take {long / short:.1f} times as long")


def startup() -> None:
    """Commands, once compiled."""
    help_, small = seconds(partial(run, "--help"), partial(run, "compare", "--lots", "2000"), repeats=3)
    print(f"--help: {help_:.2f} s (target 0.5); a small compare: {small:.2f} s (target 3)")


def planner() -> None:
    """The planner's time for a decision."""
    wide = SCENARIO.replace(products=[SCENARIO.products[k % 4].replace(name=str(k)) for k in range(25)])
    cases = [
        (f"traffic {x}, error {k}", furnace_gym.load_scenario(SCENARIO, x, k), 0)
        for x in (0.3, 0.5, 0.8)
        for k in (0, 0.3, 2)
    ]
    for name, scenario, backlog in [
        *cases,
        ("25 products", wide, 0),
        ("25 products, 10,000 more lots each", wide, 10_000),
    ]:
        policy, floor = (
            furnace_gym.make_policy("planner", scenario),
            gym.make("Furnace-v0", scenario=scenario, horizon=np.inf),
        )
        obs, spent = floor.reset(seed=0)[0], []
        for _ in range(800):
            shown = obs | {"queue": obs["queue"] + backlog, "action_mask": obs["action_mask"] | (backlog > 0)}
            began = time.perf_counter()
            action = policy.act(shown)
            spent.append(time.perf_counter() - began)
            obs = floor.step(action)[0]
        print(f"planner, {name}: {1e3 * np.mean(spent[100:]):.2f} ms a decision")


if __name__ == "__main__":
    everything = {
        each.__name__: each
        for each in (rhcr, env, vector, ppo, jobs, scale, logs, startup, planner, train, fab, agents, history)
    }
    for chosen in sys.argv[1:] or everything:
        everything[chosen]()

"""Speed and memory, each as a ratio to a yardstick measured in the same run. Run it on an idle machine.

python benchmarks/speed.py [--json FILE] [PART ...]

The parts are listed at the foot of this file, and by default all are run. Each gives rows for the manual's table.
"""

import argparse
import copy
import json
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
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import simpy_floor
import simpy_model

import furnace_gym
from furnace_gym.baselines.index import index
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.envs.fab.measure import run_fab

SCENARIO = furnace_gym.load_scenario("four-products")
FLOOR = furnace_gym.load_scenario("real-floor")
COMMAND = [sys.executable, "-m", "furnace_gym.cli"]
YARDSTICK_LOTS = 100_000
FURNACE_ENVS = ("Furnace-v0", "Furnace-v1", "FurnaceFlat-v0")
# Holds torch, its matrix libraries and Numba to the instructions of most laptops.
AVX2 = {
    "ATEN_CPU_CAPABILITY": "avx2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma",
}
FIRST_JOBS = {
    "a first `compare`": "furnace_gym.compare(lots=100)",
    "a first `compare` on `real-floor`": "furnace_gym.compare('real-floor', lots=100)",
    "a first `compare` in `small-fab`": "furnace_gym.compare('small-fab', days=1, replications=2)",
    "a first step of `FurnaceFlat-v0`": "gym.make('FurnaceFlat-v0').reset(seed=0)",
    "a first step of `Furnace-v2`": "gym.make('Furnace-v2').reset(seed=0)",
}


class Row(NamedTuple):
    """A measurement, in the words of the manual's table."""

    what: str
    beside: str  # the yardstick, if it has one
    result: str
    target: str = ""

    def __str__(self) -> str:
        text = self.what
        if self.beside:
            text += f"\n    beside {self.beside}"
        text += f"\n    {self.result}"
        if self.target:
            text += f" (target {self.target})"
        return text


class Usage(NamedTuple):
    """What a job takes."""

    seconds: float
    megabytes: float

    def against(self, base: "Usage") -> str:
        """The two ratios in words."""
        time_ratio = self.seconds / base.seconds
        memory_ratio = self.megabytes / base.megabytes
        return f"{time_ratio:.1f} times the time, {memory_ratio:.2f} times the memory"


def seconds(*functions: Callable[[], object], repeats: int = 5) -> list[float]:
    """The best time of each function, taking turns so that all meet the same noise."""
    best = [np.inf] * len(functions)
    for _ in range(repeats):
        for i, function in enumerate(functions):
            began = time.perf_counter()
            function()
            best[i] = min(best[i], time.perf_counter() - began)
    return best


def peak_megabytes(function: Callable[[], object]) -> float:
    """The most memory that Python and NumPy hold during a call."""
    tracemalloc.start()
    function()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 2**20


def usage_of(function: Callable[[], object], repeats: int) -> Usage:
    """Memory is measured in a call of its own, since tracing it is slow."""
    (best,) = seconds(function, repeats=repeats)
    return Usage(best, peak_megabytes(function))


def run(*arguments: str) -> bytes:
    """Run a furnace-gym command."""
    return subprocess.run([*COMMAND, *arguments], capture_output=True, check=True).stdout


def yardstick() -> float:
    """A fixed piece of work: 100,000 lots in the SimPy model. Returns their mean wait."""
    times = SCENARIO.column("process_time").tolist()
    capacities = [product.capacity for product in SCENARIO.products]
    lots = simpy_model.draw_lots(SCENARIO.rates.tolist(), SCENARIO.forecast.error, YARDSTICK_LOTS, 0)
    return simpy_model.Furnace(times, capacities, SCENARIO.lookahead, lots).mean_wait()


def rhcr() -> list[Row]:
    """Bulk evaluation against SimPy. Both draw their own lots."""
    policy = furnace_gym.make_policy("rhcr", SCENARIO)
    lots = 2_000_000
    waits = {}

    def theirs() -> None:
        waits["SimPy"] = yardstick()

    def ours() -> None:
        waits["ours"] = replicate(SCENARIO, policy, 0, lots).mean()

    their_time, our_time = seconds(theirs, ours)
    their_rate = YARDSTICK_LOTS / their_time
    our_rate = lots / our_time
    what = f"RHCR in bulk on one core: {our_rate:,.0f} lots a second, with a mean wait of {waits['ours']:.1f}"
    beside = f"a SimPy model: {their_rate:,.0f} lots a second, with a mean wait of {waits['SimPy']:.1f}"
    return [Row(what, beside, f"{our_rate / their_rate:.1f} times as fast", target="50")]


def _take_steps(env: gym.Env | gym.vector.VectorEnv, actions: np.ndarray) -> None:
    env.reset(seed=0)
    resets_itself = isinstance(env, gym.vector.VectorEnv)
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if not resets_itself and (terminated or truncated):
            env.reset()


def _against_cartpole(
    make: Callable[[str], gym.Env | gym.vector.VectorEnv], shape: tuple[int, ...], how: str, target: str
) -> list[Row]:
    """`shape` is that of the random actions: steps, and for a vector env its copies."""
    generator = np.random.default_rng(0)
    runs = [partial(_take_steps, make("CartPole-v1"), generator.integers(2, size=shape))]
    for name in FURNACE_ENVS:
        runs.append(partial(_take_steps, make(name), generator.integers(len(SCENARIO.products) + 1, size=shape)))
    cartpole_rate, *rates = (np.prod(shape) / took for took in seconds(*runs))
    return [
        Row(
            what=f"`{name}` {how}: {rate:,.0f} steps a second",
            beside=f"`CartPole-v1`: {cartpole_rate:,.0f}",
            result=f"{rate / cartpole_rate:.2f} times as fast",
            target=target,
        )
        for name, rate in zip(FURNACE_ENVS, rates, strict=True)
    ]


def env() -> list[Row]:
    """Single envs with random actions."""
    return _against_cartpole(gym.make, (50_000,), "through `gym.make`", target="1")


def vector() -> list[Row]:
    """Native vector envs with random actions."""
    copies = 256
    make = partial(gym.make_vec, num_envs=copies)
    return _against_cartpole(make, (3000, copies), f"as a native vector env of {copies} copies", target="0.6")


def ppo() -> list[Row]:
    """The env's share of MaskablePPO's time."""
    from furnace_gym.agents.learners.reinforcement import Reinforcer
    from furnace_gym.agents.run.settings import Settings

    learner = Reinforcer(SCENARIO, Settings(algo="ppo", checkpoints=2), "ppo", 200_000, None)
    learner.train_stage(0, lambda steps: None)  # compiles, and is not timed
    in_env = []

    def timed(method: Callable[..., object], *args: object, **kwargs: object) -> object:
        began = time.perf_counter()
        result = method(*args, **kwargs)
        in_env.append(time.perf_counter() - began)
        return result

    for name in ("step", "reset", "env_method"):
        setattr(learner.env, name, partial(timed, getattr(learner.env, name)))
    (total,) = seconds(lambda: learner.train_stage(1, lambda steps: None), repeats=1)
    share = sum(in_env) / total
    return [Row("the env, while PPO trains", "all of the training", f"{share:.1%} of the time", target="under 15%")]


def jobs() -> list[Row]:
    """The whole compare command on two cores against one."""
    outputs = {}

    def compare_on(cores: int) -> None:
        outputs[cores] = run("compare", "--lots", "4000000", "--json", "--jobs", str(cores))

    one, two = seconds(partial(compare_on, 1), partial(compare_on, 2), repeats=1)
    agreement = "identical" if outputs[1] == outputs[2] else "DIFFERENT"
    result = f"{one / two:.2f} times as fast, with {agreement} results"
    return [Row("`compare --jobs 2`, 10 x 4 million lots", "`--jobs 1`", result, target="1.7")]


def scale() -> list[Row]:
    """Ten times the lots, and ten and fifty times the products."""
    lots = 500_000
    policy = furnace_gym.make_policy("rhcr", SCENARIO)
    short_run = partial(replicate, SCENARIO, policy, 0, lots)
    long_run = partial(replicate, SCENARIO, policy, 0, 10 * lots)
    short_time, long_time = seconds(short_run, long_run, repeats=3)
    longer = Usage(long_time, peak_megabytes(long_run))
    base = Usage(short_time, peak_megabytes(short_run))
    beside = f"RHCR on {lots:,} lots of four products"
    rows = [Row("ten times the lots", beside, longer.against(base))]
    for copies in (10, 50):
        products = [each.replace(name=f"{each.name}{i}") for each in SCENARIO.products for i in range(copies)]
        wide = SCENARIO.replace(products=products)
        wide_run = partial(replicate, wide, furnace_gym.make_policy("rhcr", wide), 0, lots)
        rows.append(Row(f"{copies} times the products", beside, usage_of(wide_run, repeats=2).against(base)))
    return rows


def floor() -> list[Row]:
    """The index rule on a real floor against SimPy, with the same tuned numbers. Both draw their own lots."""
    policy = index(FLOOR)
    their_lots = 50_000
    our_lots = 500_000
    costs = {}

    def theirs() -> None:
        lots = simpy_floor.draw_lots(FLOOR, their_lots, 0)
        costs["SimPy"] = simpy_floor.Floor(FLOOR, policy.data.settings.tolist(), lots).mean_cost()

    def ours() -> None:
        costs["ours"] = replicate(FLOOR, policy, 0, our_lots).mean()

    their_time, our_time = seconds(theirs, ours, repeats=3)
    their_rate = their_lots / their_time
    our_rate = our_lots / our_time
    what = f"`index` on `real-floor`: {our_rate:,.0f} lots a second, with a mean cost of {costs['ours']:.0f}"
    beside = f"a SimPy model: {their_rate:,.0f} lots a second, with a mean cost of {costs['SimPy']:.0f}"
    return [Row(what, beside, f"{our_rate / their_rate:.1f} times as fast", target="50")]


def floor_scale() -> list[Row]:
    """A real floor with ten times the lots, the tubes or the recipes. The traffic and the rule's numbers stay."""
    lots = 50_000
    tuned = index(FLOOR)

    def usage_on(scenario: furnace_gym.Scenario, lots: int) -> Usage:
        policy = CompiledPolicy(scenario, tuned.decide, tuned.data.settings, len(tuned.data.memory))
        return usage_of(partial(replicate, scenario, policy, 0, lots), repeats=3)

    base = usage_on(FLOOR, lots)
    larger = {
        "ten times the lots": usage_on(FLOOR, 10 * lots),
        "ten times the tubes": usage_on(_with_more_tubes(FLOOR, 10), lots),
        "ten times the recipes": usage_on(_with_more_recipes(FLOOR, 10), lots),
        "ten times the tubes and the recipes": usage_on(_with_more_tubes(_with_more_recipes(FLOOR, 10), 10), lots),
    }
    beside = f"`index` on {lots:,} lots of `real-floor`"
    return [Row(what, beside, usage.against(base), target="linear") for what, usage in larger.items()]


def _with_more_tubes(scenario: furnace_gym.Scenario, times: int) -> furnace_gym.Scenario:
    return scenario.replace(furnace_types=[each.replace(count=times * each.count) for each in scenario.furnace_types])


def _with_more_recipes(scenario: furnace_gym.Scenario, times: int) -> furnace_gym.Scenario:
    """Each recipe becomes several, of its family and on its tubes."""
    copies = {name: [f"{name}-{i}" for i in range(times)] for name in scenario.names}
    products = [each.replace(name=copy) for each in scenario.products for copy in copies[each.name]]
    furnace_types = [
        each.replace(products=[copy for name in each.products or scenario.names for copy in copies[name]])
        for each in scenario.furnace_types
    ]
    return scenario.replace(products=products, furnace_types=furnace_types)


def logs() -> list[Row]:
    """Reading and replaying a log of dates, from 100,000 rows to a million."""
    with tempfile.TemporaryDirectory() as folder:
        small = _replay_log(Path(folder), rows=100_000)
        large = _replay_log(Path(folder), rows=1_000_000)
    what = f"a log of a million rows: {large.seconds:.1f} s and {large.megabytes:.0f} MB"
    return [Row(what, "100,000 rows", large.against(small))]


def _replay_log(folder: Path, rows: int) -> Usage:
    minutes, products, _ = zip(*simpy_model.draw_lots(SCENARIO.rates.tolist(), 0, rows, 0), strict=True)
    dates = np.datetime64("2000-01-01") + (60 * np.array(minutes)).astype("timedelta64[s]")
    names = SCENARIO.names
    path = folder / f"{rows}.csv"
    path.write_text("time,product\n" + "".join(f"{date},{names[j]}\n" for date, j in zip(dates, products, strict=True)))
    return usage_of(partial(furnace_gym.compare, SCENARIO, ["rhcr"], error=0, arrivals=path), repeats=3)


def train() -> list[Row]:
    """The default run, held to AVX2, beside a fixed piece of work; and what a first run's compilation adds."""
    (yardstick_time,) = seconds(yardstick, repeats=2)
    findings = []
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | AVX2 | {"NUMBA_CACHE_DIR": folder}  # an empty cache, so the first run compiles

        def default_run() -> None:
            command = [*COMMAND, "train"]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True, text=True)
            findings.append(done.stdout.splitlines()[-1])

        first, again = seconds(default_run, default_run, repeats=1)
    what = (
        f"the default `train` held to AVX2, with its test and report: {again:.0f} s, "
        f"and {first - again:.0f} s more to compile"
    )
    return [
        Row(what, f"SimPy's {YARDSTICK_LOTS:,} lots", f"{again / yardstick_time:.0f} times the time", target="90 s"),
        Row("what that run finds", "", findings[-1]),
    ]


def fab() -> list[Row]:
    """A fab under its own rule against the SimPy area: the folder that SMT2020_DATA names, or small-fab."""
    whole = furnace_gym.load_fab(os.environ.get("SMT2020_DATA", "small-fab"))
    lot_steps = {}

    def simulate(days: int) -> None:
        lot_steps[days] = run_fab(whole, {}, 0, days, 0)["lot_steps"].sum()

    their_time, our_time = seconds(yardstick, partial(simulate, 365), repeats=2)
    their_rate = YARDSTICK_LOTS / their_time
    our_rate = lot_steps[365] / our_time
    short_memory = peak_megabytes(partial(simulate, 73))
    long_memory = peak_megabytes(partial(simulate, 730))
    return [
        Row(
            what=f"{whole.name} under `testbed`: a year in {our_time:.1f} s, {our_rate:,.0f} lot-steps a second",
            beside="SimPy's lots a second",
            result=f"{our_rate / their_rate:.0f} times as many lot-steps",
            target="25",
        ),
        Row(
            what=f"{whole.name} for 730 days: {long_memory:.0f} MB",
            beside="a tenth of the days",
            result=f"{long_memory / short_memory:.2f} times the memory",
        ),
    ]


def agents() -> list[Row]:
    """A MaskablePPO model's replications side by side, against one at a time."""
    import torch
    from sb3_contrib import MaskablePPO

    torch.set_num_threads(1)
    batched = furnace_gym.make_policy(MaskablePPO("MlpPolicy", furnace_gym.FurnaceVecEnv(1), seed=0), SCENARIO)
    unbatched = SimpleNamespace(act=batched.act)
    together, apart = seconds(
        partial(furnace_gym.compare, SCENARIO, ["rhcr", batched], lots=1500),
        partial(furnace_gym.compare, SCENARIO, ["rhcr", unbatched], lots=1500),
        repeats=1,
    )
    what = "a MaskablePPO model's replications side by side"
    return [Row(what, "one at a time", f"{apart / together:.1f} times as fast", target="6")]


def history() -> list[Row]:
    """`fit` on half a million rows of small-fab, and on five million."""
    with tempfile.TemporaryDirectory() as folder:
        few_rows, small = _fit_history(Path(folder), days=1060)
        many_rows, large = _fit_history(Path(folder), days=10_600)
    what = f"`fit` on {many_rows:,} rows: {large.seconds:.0f} s and {large.megabytes / 1024:.1f} GB"
    result = f"{large.seconds / small.seconds:.1f} times the time for {many_rows / few_rows:.1f} times the rows"
    return [Row(what, f"{few_rows:,} rows", result, target="4 GB")]


def _fit_history(folder: Path, days: int) -> tuple[int, Usage]:
    """The rows of a history of so many days, and what the whole `fit` process takes on it."""
    path = folder / f"{days}.csv"
    run("record", "--fab", "small-fab", "--days", str(days), "--out", str(path))
    command = [*COMMAND, "fit", path, "--tools", "Oxidation*", "--out", path.with_suffix(".toml")]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, resources = os.wait4(process.pid, 0)
    assert status == 0
    rows = path.read_bytes().count(b"\n") - 1
    return rows, Usage(time.perf_counter() - began, megabytes=resources.ru_maxrss / 1024)


def fork() -> list[Row]:
    """Forks of an env in the middle of an episode, against deep copies."""
    return [_time_forks(name) for name in ("Furnace-v1", "Furnace-v2")]


def _time_forks(name: str) -> Row:
    area = gym.make(name, scenario=SCENARIO)
    _take_steps(area, np.ones(200, int))
    count = 1000
    fork_time, copy_time = seconds(
        lambda: [area.fork(seed) for seed in range(count)], lambda: [copy.deepcopy(area) for _ in range(count)]
    )
    what = f"`fork` of `{name}`: {count / fork_time:,.0f} a second"
    return Row(what, "`copy.deepcopy`", f"{copy_time / fork_time:.0f} times as fast", target="20,000, or 10 times")


def suites() -> list[Row]:
    """The whole command that scores `pretrained`, on suite 2 against suite 1."""
    commands = [partial(run, "suite", "--suite", number, "--policy", "pretrained") for number in "12"]
    first, second = seconds(*commands, repeats=2)  # the first round compiles
    what = f"`suite --suite 2 --policy pretrained`: {second:.0f} s"
    return [Row(what, "suite 1", f"{second / first:.2f} times the time", target="2")]


def compiling() -> list[Row]:
    """What an empty cache adds to a first command or env step."""
    (yardstick_time,) = seconds(yardstick, repeats=2)
    rows = []
    for job, code in FIRST_JOBS.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", f"import furnace_gym, gymnasium as gym; {code}"]
            environment = os.environ | AVX2 | {"NUMBA_CACHE_DIR": folder}
            run_job = partial(subprocess.run, command, cwd=folder, env=environment, capture_output=True, check=True)
            first, again = seconds(run_job, run_job, repeats=1)
        result = f"{(first - again) / yardstick_time:.1f} times the time"
        rows.append(Row(f"compiling for {job}: {first - again:.0f} s", f"SimPy's {YARDSTICK_LOTS:,} lots", result))
    return rows


def startup() -> list[Row]:
    """Commands, once compiled."""
    help_time, compare_time = seconds(partial(run, "--help"), partial(run, "compare", "--lots", "2000"), repeats=3)
    return [
        Row("`--help`", "", f"{help_time:.2f} s", target="0.5"),
        Row("`compare --lots 2000`", "", f"{compare_time:.2f} s", target="3"),
    ]


def planner() -> list[Row]:
    """The planner's time for a decision."""
    rows = []
    for traffic in (0.3, 0.5, 0.8):
        for error in (0, 0.3, 2):
            scenario = furnace_gym.load_scenario(SCENARIO, traffic, error)
            rows.append(_time_planner(f"traffic {traffic}, error {error}", scenario))
    wide = SCENARIO.replace(products=[SCENARIO.products[j % 4].replace(name=str(j)) for j in range(25)])
    rows.append(_time_planner("25 products", wide))
    rows.append(_time_planner("25 products, 10,000 more lots each", wide, backlog=10_000))
    return rows


def _time_planner(case: str, scenario: furnace_gym.Scenario, backlog: int = 0) -> Row:
    """The planner is shown `backlog` more lots in every queue than there are."""
    decisions = 800
    warm_up = 100
    policy = furnace_gym.make_policy("planner", scenario)
    area = gym.make("Furnace-v0", scenario=scenario, horizon=np.inf)
    obs, _ = area.reset(seed=0)
    spent = []
    for _ in range(decisions):
        shown = dict(obs)
        if backlog:
            shown["queue"] = obs["queue"] + backlog
            shown["action_mask"] = np.ones_like(obs["action_mask"])
        began = time.perf_counter()
        action = policy.act(shown)
        spent.append(time.perf_counter() - began)
        obs, *_ = area.step(action)
    return Row(f"a planner decision, {case}", "", f"{1e3 * np.mean(spent[warm_up:]):.2f} ms")


PARTS = {
    part.__name__: part
    for part in (
        rhcr,
        env,
        vector,
        ppo,
        jobs,
        scale,
        floor,
        floor_scale,
        logs,
        fork,
        suites,
        compiling,
        startup,
        planner,
        train,
        fab,
        agents,
        history,
    )
}


def main() -> None:
    """Run the chosen parts, and print their rows as they come."""
    parser = argparse.ArgumentParser(description="Measure speed and memory. Run it on an idle machine.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the rows there, by part")
    arguments = parser.parse_args()
    unknown = [name for name in arguments.parts if name not in PARTS]
    if unknown:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")

    measured = {}
    for name in arguments.parts or PARTS:
        rows = PARTS[name]()
        print(*rows, sep="\n", flush=True)
        measured[name] = [row._asdict() for row in rows]
        if arguments.json:  # after each part, so that a run that is cut short keeps what it has measured
            arguments.json.write_text(json.dumps(measured, indent=2) + "\n")


if __name__ == "__main__":
    main()

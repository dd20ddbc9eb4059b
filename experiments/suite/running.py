"""The suite: fixed tasks, fixed test seeds and fixed references, for one score that means the same everywhere."""

import warnings
from collections.abc import Iterable, Mapping

from furnace_gym.agents.policies.making import PolicySource, resolve
from furnace_gym.agents.policies.saved_policy import OutsideRangeWarning
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.progress import Task, showing
from furnace_gym.experiments.compare.comparison import system_for
from furnace_gym.experiments.compare.system import Outcome, Player, System
from furnace_gym.experiments.compare.workers import usable_jobs
from furnace_gym.experiments.suite.result import SuiteResult
from furnace_gym.experiments.suite.scoring import add_best_known, score
from furnace_gym.experiments.suite.tasks import DAYS, LOTS, REPLICATIONS, SUITES, TEST_SEED, checked_suite, task_names


def run_suite(
    policy: object, *, suite: int = 1, tasks: Iterable[str] | None = None, jobs: int = 1, progress: bool = False
) -> SuiteResult:
    """Score a policy on a suite's tasks.

    Args:
        policy: anything that `compare` takes, or a dict with one for each task. A function is called with each task's
            scenario; in the fab, with that of each furnace group.
        suite: 1 for the review's identical furnaces, or 2 for real floors.
        tasks: run only these. Then there is no score, nor with a dict that lacks some.
        jobs: threads for compiled policies. Results do not depend on it.
        progress: whether to show progress bars.
    """
    jobs = usable_jobs(jobs)
    suite = checked_suite(suite)
    sources = _sources_by_task(policy, tasks, suite)
    systems = {name: system_for(SUITES[suite][name](), LOTS, DAYS) for name in sources}
    players = {}
    costs = {}
    behind = {}
    with showing(progress), Task("suite", 2 * len(sources), "part") as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideRangeWarning)
        for name, source in sources.items():  # one that does not fit is refused before any is run
            players[name] = _make(systems[name], source)
            bar.advance()
        for name, source in sources.items():
            costs[name], behind[name] = task_costs(systems[name], source, players[name], jobs)
            bar.advance()
    scores = score(costs, suite)
    for name, task in scores.tasks.items():
        task.runaway = behind[name]
    add_best_known(scores)
    return SuiteResult(scores.to_json())


def task_costs(
    system: System[Player, Outcome], source: PolicySource, player: Player, jobs: int
) -> tuple[list[float], bool]:
    """The cost in each of the suite's replications, and whether the policy fell behind."""
    seeds = seeds_for(Purpose.TEST, TEST_SEED, REPLICATIONS)
    length, unit = system.run_length
    with Task("comparing", round(len(seeds) * length), unit) as task:
        return system.costs(system.run(source, player, seeds, jobs, task.advance))


def _sources_by_task(policy: object, tasks: Iterable[str] | None, suite: int) -> dict[str, PolicySource]:
    names = task_names(suite)
    policies = dict(policy) if isinstance(policy, Mapping) else dict.fromkeys(names, policy)
    chosen = list(policies if tasks is None else tasks)
    for name in [*policies, *chosen]:
        if name not in names:
            raise InputError(f"there is no task {name!r} in suite {suite}; {_hint_for(name, names)}")
        if name not in policies:
            raise InputError(f"there is no policy for the task {name!r}; {suggest(str(name), names)}")
    if not chosen:
        raise InputError("there are no tasks to run")
    if not isinstance(policy, Mapping):
        return dict.fromkeys(chosen, resolve(policy))
    return {name: resolve(policies[name]) for name in chosen}


def _hint_for(unknown: object, names: Iterable[str]) -> str:
    for other, makers in SUITES.items():
        if unknown in makers:
            return f"it is in suite {other}, which --suite {other} or suite={other} chooses"
    return suggest(str(unknown), names)


def _make(system: System[Player, Outcome], source: PolicySource) -> Player:
    player = system.make(source)
    if player is None:
        raise InputError(f"{source.name} is a reference, not a policy; use it in compare")
    return player

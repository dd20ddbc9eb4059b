"""What knew of only one suite, took or gave dicts, or told an area from a fab."""

from collections.abc import Mapping

from furnace_gym.agents.policies.making import make_policy, policies_by_group, resolve
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.experiments.compare.comparison import system_for
from furnace_gym.experiments.reporting.formatting import Table
from furnace_gym.experiments.results.records import Json
from furnace_gym.experiments.results.suite import SuiteScores
from furnace_gym.experiments.suite.result import ranking_table
from furnace_gym.experiments.suite.running import task_costs
from furnace_gym.experiments.suite.scoring import leaderboard_file, shipped_scores
from furnace_gym.experiments.suite.tasks import DAYS, LOTS, task_names

SUITE = 1
TASKS = task_names(SUITE)
LEADERBOARD = leaderboard_file(SUITE)


def player_for(subject: Scenario | Fab, policy: object) -> object:
    return policies_by_group(policy, subject) if isinstance(subject, Fab) else make_policy(policy, subject)


def measure(subject: Scenario | Fab, player: object, jobs: int) -> tuple[list[float], bool]:
    source = resolve(TESTBED if isinstance(subject, Fab) else player)
    return task_costs(system_for(subject, LOTS, DAYS), source, player, jobs)


def leaderboard() -> dict[str, Json]:
    return {name: scores.to_json() for name, scores in shipped_scores(SUITE).items()}


def leaderboard_table(entries: Mapping[str, Json]) -> Table:
    return ranking_table({name: SuiteScores.from_json(entry) for name, entry in entries.items()})

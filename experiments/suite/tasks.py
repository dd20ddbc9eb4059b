"""The suites by number, and the lots on which all their tasks are measured."""

from collections.abc import Callable, Mapping

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.reading.errors import whole_number
from furnace_gym.experiments.suite import suite_1, suite_2

REPLICATIONS = 10
LOTS = 5000  # in a replication of an area
DAYS = 60  # in one of a fab
TEST_SEED = 2026

Makers = Mapping[str, Callable[[], Scenario | Fab]]  # by task
SUITES: dict[int, Makers] = {1: suite_1.MAKERS, 2: suite_2.MAKERS}  # no two have a task's name in common


def checked_suite(suite: int) -> int:
    """Return the number, if there is such a suite."""
    return whole_number("suite", suite, min(SUITES), max(SUITES))


def task_names(suite: int) -> tuple[str, ...]:
    """In the order of the suite's tables."""
    return tuple(SUITES[checked_suite(suite)])


def suite_tasks(suite: int = 1) -> dict[str, Scenario | Fab]:
    """Each task's scenario or fab, to train on.

    Args:
        suite: 1 for the review's identical furnaces, or 2 for real floors.
    """
    return {name: make() for name, make in SUITES[checked_suite(suite)].items()}

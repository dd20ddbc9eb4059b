"""What comparisons, training jobs, sweeps and the suite need of the place where policies run.

A user's policy argument is resolved into a `PolicySource`, which is entered under a label. A system makes a player from
the source, runs it, and turns the runs of all the entries into results.
"""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol, Self, TypeVar

from furnace_gym.agents.policies.making import PolicySource
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.reading.progress import Advance
from furnace_gym.experiments.compare.entries import Entries, LineUp
from furnace_gym.experiments.results.records import Results

Player = TypeVar("Player")  # what runs the furnaces: a policy in an area, one for each furnace group in a fab
Outcome = TypeVar("Outcome")  # what one replication adds up


class Facts(NamedTuple):
    """What a sweep's table says of a system, and what its cells are known by."""

    traffic: float
    error: float
    time_unit: str
    fingerprint: list[object]  # JSON values that change with anything that changes results


class System(Protocol[Player, Outcome]):
    """A furnace area or a whole fab, with the length of a replication. `system_for` makes either."""

    @property
    def model(self) -> Scenario | Fab:
        """What is simulated."""

    @property
    def facts(self) -> Facts:
        """Its load, forecast error and unit of time."""

    @property
    def run_length(self) -> tuple[float, str]:
        """How much one replication simulates, warm-up included, and in what unit. For progress bars."""

    def test_part(self) -> Self:
        """What a policy that was trained here is tested on: never the lots of a log that it learned from."""

    def default_policies(self, after_training: bool = False) -> list[str]:
        """The names that are compared unless others are given."""

    def replications(self, asked: int | None) -> int:
        """How many to run."""

    def admit(self, entries: Entries) -> Entries:
        """Refuse entries that cannot run here, and add any that the others need."""

    def compiling_rules(self, names: list[str]) -> AbstractContextManager[None]:
        """On first use, have a second process compile these rules, or all, while this one compiles the simulator."""

    def best_rule(self, names: Sequence[str], jobs: int) -> str:
        """The best of these rules, or of all, on validation seeds."""

    def make(self, source: PolicySource) -> Player | None:
        """Make a policy for this system. A reference that is no policy, such as hindsight, gives None."""

    def run(
        self, source: PolicySource, player: Player | None, seeds: list[int], jobs: int, progress: Advance
    ) -> list[Outcome]:
        """A replication for each seed."""

    def costs(self, runs: Sequence[Outcome]) -> tuple[list[float], bool]:
        """Each replication's mean cost, and whether the policy fell behind."""

    def results(
        self, line_up: LineUp, players: Mapping[str, Player], runs: Mapping[str, list[Outcome]], seed: int
    ) -> Results:
        """All the entries' figures, paired with the best rule's."""

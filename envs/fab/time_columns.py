"""Reading a random time, which an SMT2020 table spreads over several columns."""

from typing import NamedTuple

from furnace_gym.envs.area.smt2020_rows import Row
from furnace_gym.envs.engine.streams import DISTRIBUTIONS


class RandomTime(NamedTuple):
    """The values of a TIME record, to which it can be assigned."""

    distribution: int
    mean: float
    spread: float  # relative to the mean

    @property
    def shape(self) -> tuple[int, float]:
        """The values of its SHAPE record."""
        return self.distribution, self.spread


def read_time(row: Row, law: str, column: str, unit: str, may_be_zero: bool = False) -> RandomTime:
    """Read the distribution in the column `law`, and the mean in `column`. Without a `unit` column, it is a count.

    `uniform a b` is a ± b, with b in the column of the same name and a 2.
    """
    distribution = row.choice(law, "", *DISTRIBUTIONS) or "constant"
    default = 0 if may_be_zero else None
    mean = row.number(column, default)
    width = row.number(f"{column}2", 0)
    widest = mean if distribution == "uniform" else 0
    if width > widest:
        raise row.error(f"{column}2 needs a uniform time, and must be at most {column}")
    spread = width / mean if width else width
    if unit:
        mean = row.minutes(column, unit, default)
    return RandomTime(DISTRIBUTIONS[distribution], mean, spread)

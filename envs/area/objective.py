"""An objective of the user's own: any function of a run's recorded rows, in place of the scenario's cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from furnace_gym.envs.reading.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_CHARACTERS = 80  # of a wrong value


@dataclass(frozen=True, eq=False)  # each is new to the caches of tuned rules, since its function may have changed
class Objective:
    """A function from a `visit_table` to a cost.

    Attributes:
        by_part: whether consecutive parts of a run are scored too, for an interval within that run.
    """

    function: Callable[["pd.DataFrame"], float]
    by_part: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"objective must be a function from the recorded rows to a cost, not {self.function!r}")

    @property
    def name(self) -> str:
        """What results call it."""
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def cost(self, visits: "pd.DataFrame", stopped_at: float) -> float:
        """A visit that had not begun or ended counts as doing so when the run stopped. So all its waiting shows."""
        cost = self.function(visits.fillna(dict.fromkeys(("loaded", "start", "end"), stopped_at)))
        if not (isinstance(cost, Real) and 0 <= float(cost) < math.inf):
            shown = repr(cost)[:_SHOWN_CHARACTERS]
            raise InputError(
                f"the objective {self.name} must return one finite number of 0 or more, such as a mean over the rows; "
                f"for {len(visits):,} rows it returned {shown}. It may be given a tenth of a run, or one furnace group "
                "of a fab, and these may lack a product or a class"
            )
        return float(cost)

    def costs_of_parts(
        self, visits: "pd.DataFrame", stopped_at: float, parts: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        """A cost for each part of a run. Their mean, weighted by the parts' `sizes`, is the whole run's cost.

        `parts` has the part of each row. A sum or a maximum over a part is less than over the whole, and is scaled up.
        """
        whole = self.cost(visits, stopped_at)
        costs = np.zeros(len(sizes))
        if self.by_part:
            for part in np.unique(parts):
                costs[part] = self.cost(visits[parts == part].reset_index(drop=True), stopped_at)
        if costs @ sizes == 0:
            return np.full(len(sizes), whole)
        return costs * whole / np.average(costs, weights=sizes)

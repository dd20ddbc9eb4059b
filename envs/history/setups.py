"""Setups in a history: as gaps before a batch, as longer batches, or as rows of their own.

Each shows as time that a batch takes after a change of recipe, and does not take after one of the same recipe. The
time that it takes even then is handling, which the scenario has as a setup within the family.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.description import Setup
from furnace_gym.envs.history.account import Account, listed, rounded
from furnace_gym.envs.history.batches import ENOUGH_BATCHES, NO_RECIPE, Schedule, grouped, lowest_cluster

_FEW = 3  # batches: the least that a pair of recipes or families needs for a time of its own
_CLUSTER = 0.2  # of the batches that agree on a time make it theirs
_SHORTEST = 2  # tolerances: a shorter setup is none
_AGREES = (0.25, 3)  # a batch agrees with a setup if its extra time is so many times that
_LONGEST_HANDLING = 0.2  # of a batch's time; a longer delay is something else
_CHANCE = 0.01  # that so many batches would agree if there were no setup
_LEAST_SHARE = 0.1  # of the changes must have shown a setup
_DIFFERS = 0.15  # a pair of families whose setup differs from the usual one by this share gets its own
_NEARLY_ALL = 0.9
_REPEATS_COMPARED = 2000


class Setups(NamedTuple):
    """The setups of a floor."""

    families: np.ndarray  # by recipe: the first recipe of its family
    usual: np.ndarray  # by recipe: its setup after another family
    pairs: dict[tuple[int, int], float]  # between families, where it is not the usual one
    handling: float = 0.0  # before every batch, on top of those

    def before(self, schedule: Schedule) -> np.ndarray:
        """The setup of each batch, without the handling."""
        changes_family = self.families[:, np.newaxis] != self.families
        times = np.where(changes_family, self.usual, 0.0)
        for (first, second), time in self.pairs.items():
            times[np.ix_(self.families == first, self.families == second)] = time
        previous = schedule.previous_recipe
        return np.where(previous == NO_RECIPE, 0.0, times[previous, schedule.batches["product"]])

    def product_keys(self, j: int, recipes: list[str]) -> dict[str, object]:
        """Recipe j's keys in the scenario."""
        is_alone = (self.families == self.families[j]).sum() == 1
        return {"family": None if is_alone else recipes[self.families[j]], "setup_time": self.usual[j] + self.handling}

    def tables(self, recipes: list[str]) -> list[Setup]:
        """The scenario's `setups`."""
        within_families = {(family, family): 0.0 for family in np.unique(self.families).tolist() if self.handling}
        return [
            Setup.model_validate({"from": recipes[first], "to": recipes[second], "time": time + self.handling})
            for (first, second), time in (within_families | self.pairs).items()
        ]


class _ExtraTimes:
    """What each batch took beyond what a repeat of a recipe takes, by two measures; NaN where it is not known.

    A `gap` is never shorter than the setup, and equals it on a busy tube. A `delay` equals it more often, but is too
    short if the tube was set up before its lots had come.
    """

    def __init__(self, schedule: Schedule, gap: np.ndarray, delay: np.ndarray) -> None:
        self.tolerance = schedule.tolerance
        self.gap = gap
        self.delay = delay
        repeats = np.flatnonzero((schedule.previous_recipe == schedule.batches["product"]) & ~np.isnan(delay))
        self.repeats = repeats[:: len(repeats) // _REPEATS_COMPARED + 1]
        if len(repeats) >= _FEW:
            between_repeats = self._usual(repeats)
            self.gap = gap - between_repeats
            self.delay = delay - between_repeats

    def _usual(self, batches: np.ndarray) -> float:
        at_gap = lowest_cluster(self.gap[batches], self.tolerance / 4, _CLUSTER, _FEW)
        if at_gap is not None and (self.gap[batches] < at_gap - self.tolerance).mean() < _CLUSTER:
            return at_gap
        return _typical(self.delay[batches], self.tolerance)

    def setup_of(self, batches: np.ndarray) -> float:
        """The setup that these batches show, or 0."""
        time = self._usual(batches)
        return rounded(time, digits=3) if time > _SHORTEST * self.tolerance else 0.0

    def agree(self, batches: np.ndarray, setup: float) -> np.ndarray:
        """Whether each batch took about this long."""
        least, most = setup * np.array(_AGREES)
        return (self.gap[batches] >= least) & (self.delay[batches] <= most)

    def prove(self, batches: np.ndarray, setup: float) -> bool:
        """Whether most of these batches took this setup, and far more of them than of the repeats."""
        from scipy.special import bdtrc

        agreeing = int(self.agree(batches, setup).sum())
        if not setup or agreeing < len(batches) / 2:
            return False
        by_chance = (self.agree(self.repeats, setup).sum() + 1) / (len(self.repeats) + _FEW)
        return bool(bdtrc(agreeing - 1, len(batches), by_chance) < _CHANCE)


def _typical(delays: np.ndarray, tolerance: float) -> float:
    """The lowest time that many have exactly; or else their mean, without those that something else held up."""
    exact = lowest_cluster(delays, tolerance / 4, _CLUSTER, _FEW)
    if exact is not None:
        return exact
    low, median = np.quantile(delays, [1 - _NEARLY_ALL, 0.5])
    return float(delays[delays <= median + 3 * (median - low)].mean())


def find_setups(schedule: Schedule, work_without_lots: np.ndarray, account: Account) -> Setups | None:
    """The floor's setups, if it has any. The schedule's batches are given theirs, and then start after them."""
    form = "gaps before a batch"
    longer_by = _lengthening(schedule)
    within_batches = _estimate(schedule, _ExtraTimes(schedule, longer_by, longer_by))
    if within_batches:
        form = "longer batches, which are taken to start after them"
        _start_later(schedule, within_batches.before(schedule))

    extra = _ExtraTimes(schedule, schedule.batches["start"] - schedule.free, schedule.delay)
    setups = None
    if len(work_without_lots):
        work = _work_before(schedule, work_without_lots)
        in_rows = _ExtraTimes(schedule, work, work)
        if setups := _estimate(schedule, in_rows):
            form = "rows of their own"
            extra = in_rows
    setups = setups or _estimate(schedule, extra) or within_batches
    if setups:
        account.add_finding(_describe(schedule, setups, extra, form))
    setups = _with_handling(schedule, setups, account)
    if setups:
        schedule.batches["setup"] = _times_taken(schedule.delay, setups.before(schedule) + setups.handling)
    return setups


def _with_handling(schedule: Schedule, setups: Setups | None, account: Account) -> Setups | None:
    count = len(schedule.recipes)
    found = setups or Setups(families=np.zeros(count, np.int64), usual=np.zeros(count), pairs={})
    delays = schedule.delay[found.before(schedule) == 0]
    if len(delays) < ENOUGH_BATCHES:
        return setups
    handling = rounded(_typical(delays, schedule.tolerance), digits=3)
    if not _SHORTEST * schedule.tolerance < handling <= _LONGEST_HANDLING * schedule.batch_time:
        return setups
    account.add_finding(
        f"Even without a change of recipe, {len(delays):,} batches started about {handling:g} min after their tube and "
        "their lots were there. The scenario has that handling as a setup before every batch."
    )
    return found._replace(handling=handling)


def _times_taken(delays: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each batch's delay, where it is within the spread of its expected setup; elsewhere, that setup."""
    has_setup = expected > 0
    if not has_setup.any():
        return expected
    spread = 1 - np.quantile(np.clip(delays[has_setup] / expected[has_setup], 0, 1), 1 - _NEARLY_ALL)
    return np.where(delays <= expected * (1 + 2 * spread), np.maximum(delays, 0), expected)


def _lengthening(schedule: Schedule) -> np.ndarray:
    """How much longer each batch took than its recipe does when it is repeated."""
    durations = schedule.batches["end"] - schedule.batches["start"]
    recipes = schedule.batches["product"]
    is_repeat = schedule.previous_recipe == recipes
    repeated = np.full(len(schedule.recipes), np.nan)
    for j, batches in enumerate(grouped(recipes, len(repeated))):
        if is_repeat[batches].sum() >= _FEW:
            repeated[j] = np.median(durations[batches[is_repeat[batches]]])
    return durations - repeated[recipes]


def _start_later(schedule: Schedule, setups: np.ndarray) -> None:
    rows = schedule.rows
    batches = schedule.batches
    rows["start"] = np.minimum(rows["start"] + setups[schedule.batch_of_row], rows["end"])
    batches["start"] = np.minimum(batches["start"] + setups, batches["end"])


def _work_before(schedule: Schedule, work: np.ndarray) -> np.ndarray:
    """For each batch, the time of the rows without lots that its tube began since the batch before."""
    batches = schedule.batches
    times = np.zeros(len(batches) + 1)
    for m, on_tube in enumerate(grouped(batches["tool"], len(schedule.tubes))):
        own = work[work["tool"] == m]
        following = np.searchsorted(batches["start"][on_tube], own["start"])
        np.add.at(times, np.append(on_tube, len(batches))[following], own["end"] - own["start"])
    return times[:-1]


def _estimate(schedule: Schedule, extra: _ExtraTimes) -> Setups | None:
    previous = schedule.previous_recipe
    recipes = schedule.batches["product"]
    count = len(schedule.recipes)
    changes = np.flatnonzero((previous != NO_RECIPE) & (previous != recipes) & ~np.isnan(extra.delay))
    if len(changes) < ENOUGH_BATCHES:
        return None

    without_setup = np.zeros((count, count), bool)
    proven = np.zeros((count, count), np.int64)  # batches
    for pair, batches in _by_pair(changes, previous, recipes).items():
        setup = extra.setup_of(batches)
        without_setup[pair] = setup == 0 and len(batches) > 1
        proven[pair] = len(batches) if extra.prove(batches, setup) else 0
    families = _families(without_setup & (proven.T == 0))

    crossings = changes[families[previous[changes]] != families[recipes[changes]]]
    if len(crossings) < ENOUGH_BATCHES:
        return None
    overall = extra.setup_of(crossings)
    pairs_prove_it = proven.sum() >= max(ENOUGH_BATCHES, _LEAST_SHARE * len(changes))
    if not pairs_prove_it and not (extra.prove(crossings, overall) and len(crossings) > len(changes) / 2):
        return None

    into_recipe = [crossings[each] for each in grouped(recipes[crossings], count)]
    usual = np.array([extra.setup_of(each) if len(each) >= _FEW else overall for each in into_recipe])
    pairs = {}
    for pair, batches in _by_pair(crossings, families[previous], families[recipes]).items():
        setup = extra.setup_of(batches)
        expected = usual[recipes[batches]]
        differs = np.abs(setup - expected) > np.maximum(_DIFFERS * expected, _SHORTEST * extra.tolerance)
        on_one_side = np.sign(extra.delay[batches] - expected) == np.sign(setup - expected)
        is_clear = differs.all() and on_one_side.mean() >= _NEARLY_ALL
        if len(batches) >= _FEW and is_clear and (setup == 0 or extra.prove(batches, setup)):
            pairs[pair] = setup
    return Setups(families, usual, pairs)


def _by_pair(batches: np.ndarray, before: np.ndarray, after: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    """These batches, by what came before each and what it was. Both arrays cover all batches."""
    base = int(after.max()) + 1
    codes, pair_of_batch = np.unique(before[batches].astype(np.int64) * base + after[batches], return_inverse=True)
    members = grouped(pair_of_batch, len(codes))
    return {divmod(code, base): batches[each] for code, each in zip(codes.tolist(), members, strict=True)}


def _families(without_setup: np.ndarray) -> np.ndarray:
    """For each recipe, the first of those that it is linked to by changes without a setup."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(without_setup, directed=False)
    _, firsts = np.unique(labels, return_index=True)
    return firsts[labels]


def _describe(schedule: Schedule, setups: Setups, extra: _ExtraTimes, form: str) -> str:
    expected = setups.before(schedule)
    batches = np.flatnonzero(expected)
    agreeing = sum(extra.agree(np.flatnonzero(expected == time), time).sum() for time in np.unique(expected[batches]))
    shortest, longest = np.quantile(expected[batches], [0, 1]) if len(batches) else (0, 0)
    times = f"{shortest:g}" if shortest == longest else f"{shortest:g} to {longest:g}"
    members = [np.flatnonzero(setups.families == family) for family in np.unique(setups.families)]
    shared = [" and ".join(schedule.recipes[j] for j in family) for family in members if len(family) > 1]
    exceptions = f" There is none between {listed(shared, '; ')}." if shared else ""
    return (
        f"Setups of {times} min, as {form}: {agreeing:,} of {len(batches):,} changes of family took about that much "
        f"longer than a repeat of a recipe.{exceptions}"
    )

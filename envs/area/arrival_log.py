"""A log of lot arrivals, checked and in time order."""

import datetime as dt
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.lib.recfunctions import require_fields

from furnace_gym.envs.reading.units import seconds_in

LOGGED_LOT = np.dtype([("time", "f8"), ("predicted", "f8"), ("product", "i8")])
# From `issued` on, the lot is expected at `predicted`, but never sooner than `least` from the present.
REVISION = np.dtype([("issued", "f8"), ("predicted", "f8"), ("least", "f4"), ("lot", "i4")])
ACTUAL = np.dtype([("wait", "f8"), ("duration", "f8"), ("batch", "i8")])  # what the floor did with a lot
# The same, with the setup before its batch and the lots that its batch could have held. Each is 0 if it is not known.
ACTUAL_IN_FULL = np.dtype([*ACTUAL.descr, ("setup", "f4"), ("room", "i4")])
# What a log says of a lot's importance. A weight or a due date that it does not give is NaN.
PRIORITY = np.dtype([("weight", "f8"), ("due", "f8"), ("lot_class", "i8")])
NO_CLASS = -1
UNSTATED_CLASS = -2  # the log has no column of classes or of weights, so the lot's class is drawn

_PAUSE = 10  # a shutdown is over this many times as long as the gap that a random moment falls in
_OUTLIER = 5  # times the 90th percentile of the errors: a larger one comes from a shutdown or a hold
_NEAR_SHARE = 0.3  # of the revised forecasts, those with the shortest leads, give their error
_STRETCHES = 8  # in an excerpt
_LEAST_GAPS = 20  # of a product, to tell how bursty it is
_MAX_BURST = 50

# Saved policies store landmarks, so these must stay as they are.
_LANDMARK_GAPS = 12
_LANDMARK_STEPS = 1000.3  # to a time unit; gaps are rounded to whole steps
_HASH_MULTIPLIER = 1_000_003
_HASH_MODULUS = 2**42 - 11


@dataclass(frozen=True, eq=False)
class ArrivalLog:
    """The lots to replay, and the summary statistics that policies may know. Shutdowns count in none of those.

    Attributes:
        lots: LOGGED_LOT records, in order of time. Without a single prediction, a lot's `predicted` is its true time.
        has_predictions: Whether the log has forecasts of its own, single or revised.
        rates: Lots per time unit, by product.
        gap_deviation: The standard deviation of the time from one lot to the next.
        forecast_deviation: That of a forecast's error. With `revisions`, it is that at a lead of one time unit.
        earlier: In the later part of a split log, the part before it. That is for tuning, and gives the statistics.
        revisions: REVISION records, if each lot has a series of forecasts in place of one.
        actual: An ACTUAL_IN_FULL record for each lot, if the log says what the floor did. ACTUAL ones are widened.
        origin: Time 0, if the times were dates.
        notes: Remarks on its reading, for the user.
        priorities: A PRIORITY record for each lot, if the log has weights, classes or due dates.
        lot_cells: The cell that names each lot, if the log has such a column. They are no part of the digest.
        depends_on: Which of the scenario's keys "lot_classes" and "next" had a say in how its columns were read.
    """

    lots: np.ndarray
    has_predictions: bool
    rates: tuple[float, ...]
    gap_deviation: float
    forecast_deviation: float
    earlier: "ArrivalLog | None" = None
    revisions: np.ndarray | None = None
    actual: np.ndarray | None = None
    origin: dt.datetime | None = None
    notes: tuple[str, ...] = ()
    priorities: np.ndarray | None = None
    lot_cells: np.ndarray | None = None
    depends_on: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.actual is not None and self.actual.dtype == ACTUAL:
            vars(self)["actual"] = require_fields(self.actual, ACTUAL_IN_FULL)  # the class is frozen

    @classmethod
    def of(
        cls,
        time: np.ndarray | Sequence[float],
        product: np.ndarray | Sequence[int],
        products: int,
        predicted: np.ndarray | Sequence[float] | None = None,
        revisions: np.ndarray | None = None,
        actual: np.ndarray | None = None,
        priorities: np.ndarray | None = None,
        lot_cells: np.ndarray | None = None,
    ) -> Self:
        """From columns in any order. `product` holds indices below `products`, and a revision's `lot` a row."""
        lots = np.empty(len(time), LOGGED_LOT)
        lots["time"] = time
        lots["product"] = product
        lots["predicted"] = time if predicted is None else predicted
        # Sorting on every column makes the order of a file's equal times irrelevant.
        ties = () if priorities is None else (priorities["lot_class"], priorities["weight"], priorities["due"])
        order = np.lexsort((*ties, lots["predicted"], lots["product"], lots["time"]))
        lots = lots[order]
        gaps = _gaps_without_pauses(lots["time"])

        if revisions is None:
            errors = lots["predicted"] - lots["time"]
        else:
            place_of_row = np.argsort(order)
            revisions = revisions.copy()
            revisions["lot"] = place_of_row[revisions["lot"]]
            is_before_arrival = revisions["issued"] < lots["time"][revisions["lot"]]
            revisions = revisions[is_before_arrival]
            errors = _errors_at_unit_lead(lots, revisions)
        return cls(
            lots,
            has_predictions=predicted is not None or revisions is not None,
            rates=_rates(lots["product"], products, gaps),
            gap_deviation=float(gaps.std()) if len(gaps) else 0.0,
            forecast_deviation=_robust_deviation(errors),
            revisions=revisions,
            actual=None if actual is None else actual[order],
            priorities=None if priorities is None else priorities[order],
            lot_cells=None if lot_cells is None else lot_cells[order],
        )

    @cached_property
    def has_classes(self) -> bool:
        """Whether the log puts any lot in a class."""
        return self.priorities is not None and bool((self.priorities["lot_class"] > NO_CLASS).any())

    @cached_property
    def has_weights(self) -> bool:
        """Whether the log gives any lot another weight than 1."""
        return self.priorities is not None and bool((np.nan_to_num(self.priorities["weight"], nan=1.0) != 1).any())

    @cached_property
    def has_due_dates(self) -> bool:
        """Whether the log gives any lot a due date."""
        return self.priorities is not None and bool(np.isfinite(self.priorities["due"]).any())

    def _part(self, first: int, stop: int, shift: float = 0.0, number_from: int = 0) -> Self:
        """Some of the lots with their forecasts, later by `shift`. The revisions count the lots from `number_from`."""
        lots = self.lots[first:stop].copy()
        lots["time"] += shift
        lots["predicted"] += shift
        revisions = None
        if self.revisions is not None:
            is_in_part = (first <= self.revisions["lot"]) & (self.revisions["lot"] < stop)
            revisions = self.revisions[is_in_part]
            revisions["issued"] += shift
            revisions["predicted"] += shift
            revisions["lot"] += number_from - first
        actual = None if self.actual is None else self.actual[first:stop]
        priorities = None
        if self.priorities is not None:
            priorities = self.priorities[first:stop].copy()
            priorities["due"] += shift
        lot_cells = None if self.lot_cells is None else self.lot_cells[first:stop]
        return replace(self, lots=lots, revisions=revisions, actual=actual, priorities=priorities, lot_cells=lot_cells)

    def split(self, share: float) -> tuple["ArrivalLog", "ArrivalLog"]:
        """Cut after `share` of the lots. Both parts carry the statistics of the earlier one alone."""
        times = self.lots["time"]
        cut_time = times[int(share * len(times))]
        cut = max(int(np.searchsorted(times, cut_time)), 1)  # before all the lots of that instant

        head = self._part(0, cut)
        predicted = head.lots["predicted"] if self.has_predictions else None
        earlier = ArrivalLog.of(
            head.lots["time"],
            head.lots["product"],
            len(self.rates),
            predicted,
            head.revisions,
            priorities=head.priorities,
        )
        earlier = replace(earlier, depends_on=self.depends_on)
        later = replace(
            self._part(cut, len(times)),
            earlier=earlier,
            rates=earlier.rates,
            gap_deviation=earlier.gap_deviation,
            forecast_deviation=earlier.forecast_deviation,
        )
        return earlier, later

    def excerpt(self, most: int) -> Self:
        """At most so many lots: evenly spread stretches of the log, moved up to follow each other."""
        if len(self.lots) <= most:
            return self
        times = self.lots["time"]
        size = most // _STRETCHES
        firsts = np.linspace(0, len(times) - size - 1, _STRETCHES).astype(int)
        parts = []
        end = 0.0  # of the stretches so far
        for i, first in enumerate(firsts):
            parts.append(self._part(first, first + size, shift=end - times[first], number_from=i * size))
            end += times[first + size] - times[first]
        return replace(
            self,
            lots=np.concatenate([part.lots for part in parts]),
            revisions=_joined([part.revisions for part in parts]),
            actual=_joined([part.actual for part in parts]),
            priorities=_joined([part.priorities for part in parts]),
            lot_cells=_joined([part.lot_cells for part in parts]),
        )

    @cached_property
    def burst(self) -> float:
        """The mean size of the Poisson bursts whose gaps, product by product, vary as much as this log's."""
        lots = (self.earlier or self).lots
        variations = []  # squared coefficients of variation
        gap_counts = []
        for times in _times_by_product(lots):
            gaps = _gaps_without_pauses(times)
            if len(gaps) >= _LEAST_GAPS and gaps.any():
                variations.append(gaps.var() / gaps.mean() ** 2)
                gap_counts.append(len(gaps))
        if not variations:
            return 1.0
        variation = np.average(variations, weights=gap_counts)
        # Geometric bursts with a mean of b lots give a variation of 2b - 1.
        return float(np.clip((variation + 1) / 2, 1, _MAX_BURST))

    def summary(self, unit: str) -> dict[str, Any]:
        """What was read, as JSON for the user to check. Times are dates if the file's were; in UTC if it had zones."""
        times = self.lots["time"]
        gaps = np.diff(times) if len(times) > 1 else np.zeros(1)
        pauses = gaps[find_pauses(gaps)]

        def shown(time: float) -> float | str:
            if self.origin is None:
                return float(time)
            since_origin = dt.timedelta(seconds=round(time * seconds_in(unit), 3))
            return (self.origin + since_origin).isoformat(" ", "seconds")

        return {
            "lots": len(times),
            "products": len(np.unique(self.lots["product"])),
            "first": shown(times[0]),
            "last": shown(times[-1]),
            "longest_gap": float(gaps.max()),
            "longest_gap_from": shown(times[gaps.argmax()]),
            "pauses": len(pauses),
            "paused_share": float(pauses.sum() / gaps.sum()) if len(pauses) else 0.0,
            "notes": list(self.notes),
        }

    def gap_hashes(self) -> np.ndarray:
        """For each lot, a hash of the next few gaps. It is found again in any export that has them."""
        gaps = np.round(np.diff(self.lots["time"]) * _LANDMARK_STEPS).astype(np.int64)
        count = max(len(gaps) - _LANDMARK_GAPS + 1, 0)
        hashes = np.zeros(count, np.int64)
        for i in range(_LANDMARK_GAPS):
            hashes = (hashes * _HASH_MULTIPLIER + gaps[i : i + count]) % _HASH_MODULUS
        return hashes

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the contents."""
        # Run folders store this, so it keeps the plain rates of the first release, in which shutdowns count.
        plain_rates = _rates(self.lots["product"], len(self.rates), np.diff(self.lots["time"]))
        digest = hashlib.sha256(self.lots.tobytes())
        digest.update(repr(plain_rates).encode())
        if self.earlier is not None:
            digest.update(self.earlier.digest.encode())
        if self.revisions is not None:
            digest.update(self.revisions.tobytes())
        if self.priorities is not None:
            digest.update(self.priorities.tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArrivalLog) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # immutable, and possibly very large


def find_pauses(gaps: np.ndarray) -> np.ndarray:
    """Which gaps between arrivals are shutdowns: among the few longest, and far beyond the others."""
    suspects = max(3, len(gaps) // 50)
    suspects = min(suspects, len(gaps) // 5)
    others = np.sort(gaps)[: len(gaps) - suspects]
    if not others.any():
        return np.zeros(len(gaps), bool)
    # The mean length of the gap that a random moment falls in is the sum of the squares over the sum.
    return gaps > _PAUSE * (others @ others) / others.sum()


def _gaps_without_pauses(times: np.ndarray) -> np.ndarray:
    gaps = np.diff(times)
    return gaps[~find_pauses(gaps)]


def _rates(product_of_lot: np.ndarray, products: int, gaps: np.ndarray) -> tuple[float, ...]:
    """Lots per time unit, by product. They are 0 if all the lots come at one instant."""
    span = float(gaps.mean()) * len(product_of_lot) if gaps.any() else np.inf
    counts = np.bincount(product_of_lot, minlength=products)
    return tuple((counts / span).tolist())


def _robust_deviation(errors: np.ndarray) -> float:
    """The root mean square, without the errors that a shutdown or a lot on hold would cause."""
    sizes = np.abs(errors[errors != 0])
    if not len(sizes):
        return 0.0
    limit = _OUTLIER * np.quantile(sizes, 0.9, method="lower")
    usual = errors[np.abs(errors) <= limit]
    return float(np.sqrt(np.mean(np.square(usual))))


def _errors_at_unit_lead(lots: np.ndarray, revisions: np.ndarray) -> np.ndarray:
    """The errors of the nearer forecasts, which decisions turn on, scaled to a lead of one time unit."""
    leads = revisions["predicted"] - revisions["issued"]
    if not len(leads):
        return np.zeros(0)
    is_near = (leads > 0) & (leads <= np.quantile(leads, _NEAR_SHARE))
    if not is_near.any():
        return np.zeros(0)
    errors = revisions["predicted"] - lots["time"][revisions["lot"]]
    return errors[is_near] / np.sqrt(leads[is_near].mean())  # errors grow about as the root of the lead


def _times_by_product(lots: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(lots["product"], kind="stable")
    boundaries = np.flatnonzero(np.diff(lots["product"][order])) + 1
    return np.split(lots["time"][order], boundaries)


def _joined(parts: list[np.ndarray | None]) -> np.ndarray | None:
    """The arrays one after another, or None if there are none."""
    arrays = [part for part in parts if part is not None]
    return np.concatenate(arrays) if arrays else None

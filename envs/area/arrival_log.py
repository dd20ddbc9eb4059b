"""A log of lot arrivals, checked and in time order."""

import datetime as dt
import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from furnace_gym.envs.reading.units import seconds_in

LOGGED_LOT = np.dtype([("time", "f8"), ("predicted", "f8"), ("product", "i8")])
# From `issued` on, the lot is expected at `predicted`, but never sooner than `least` from the present.
REVISION = np.dtype([("issued", "f8"), ("predicted", "f8"), ("least", "f4"), ("lot", "i4")])
ACTUAL = np.dtype([("wait", "f8"), ("duration", "f8"), ("batch", "i8")])  # what the floor did with a lot
_STRETCHES = 8
_LANDMARK = 12  # gaps
_PAUSE = 10  # times the gap that a random moment falls in
_OUTLIER = 5  # times the 90th percentile


def find_pauses(gaps: np.ndarray) -> np.ndarray:
    """Which gaps are shutdowns: among the few longest, and far beyond the others."""
    others = np.sort(gaps)[: len(gaps) - min(max(3, len(gaps) // 50), len(gaps) // 5)]
    return gaps > _PAUSE * (others @ others) / others.sum() if others.any() else np.zeros(len(gaps), bool)


def _running_gaps(times: np.ndarray) -> np.ndarray:
    gaps = np.diff(times)
    return gaps[~find_pauses(gaps)]


def _robust_deviation(errors: np.ndarray) -> float:
    """The root mean square, without the errors that a shutdown or a lot on hold would cause."""
    sizes = np.abs(errors[errors != 0])
    usual = errors[np.abs(errors) <= _OUTLIER * np.quantile(sizes, 0.9, method="lower")] if len(sizes) else [0.0]
    return float(np.sqrt(np.mean(np.square(usual))))


def _rates(products: np.ndarray, count: int, gaps: np.ndarray) -> tuple[float, ...]:
    span = float(gaps.mean()) * len(products) if gaps.any() else np.inf
    return tuple((np.bincount(products, minlength=count) / span).tolist())


@dataclass(frozen=True, eq=False)
class ArrivalLog:
    """The lots to replay, and the summary statistics that policies may know. Shutdowns count in none of those.

    The later part of a log keeps the `earlier` one, for tuning, and carries its statistics. With `revisions`, each lot
    has a series of forecasts in place of one, and `forecast_deviation` is that at a lead of one time unit.
    """

    lots: np.ndarray
    has_predictions: bool
    rates: tuple[float, ...]
    gap_deviation: float
    forecast_deviation: float
    earlier: "ArrivalLog | None" = None
    revisions: np.ndarray | None = None
    actual: np.ndarray | None = None
    origin: dt.datetime | None = None  # time 0, if the times were dates
    notes: tuple[str, ...] = ()  # on its reading

    @classmethod
    def of(
        cls,
        time: Any,
        product: Any,
        products: int,
        predicted: Any = None,
        revisions: np.ndarray | None = None,
        actual: np.ndarray | None = None,
    ) -> Self:
        """From columns in any order. `product` holds indices below `products`, and a revision's `lot` a row."""
        lots = np.empty(len(time), LOGGED_LOT)
        lots["time"], lots["product"] = time, product
        lots["predicted"] = time if predicted is None else predicted
        # Sorting on every column makes the order of a file's equal times irrelevant.
        order = np.lexsort((lots["predicted"], lots["product"], lots["time"]))
        lots = lots[order]
        gaps, errors = _running_gaps(lots["time"]), lots["predicted"] - lots["time"]
        if revisions is not None:
            revisions = revisions.copy()
            revisions["lot"] = np.argsort(order)[revisions["lot"]]
            revisions = revisions[revisions["issued"] < lots["time"][revisions["lot"]]]
            errors = _errors_at_unit_lead(lots, revisions)
        return cls(
            lots,
            has_predictions=predicted is not None or revisions is not None,
            rates=_rates(lots["product"], products, gaps),
            gap_deviation=float(gaps.std()) if len(gaps) else 0.0,
            forecast_deviation=_robust_deviation(errors),
            revisions=revisions,
            actual=None if actual is None else actual[order],
        )

    def _part(self, first: int, stop: int, shift: float = 0.0, number_from: int = 0) -> Self:
        """Some of the lots with their forecasts, moved in time."""
        lots, revisions = self.lots[first:stop].copy(), self.revisions
        lots["time"], lots["predicted"] = lots["time"] + shift, lots["predicted"] + shift
        if revisions is not None:
            revisions = revisions[(first <= revisions["lot"]) & (revisions["lot"] < stop)]
            revisions["issued"], revisions["predicted"] = revisions["issued"] + shift, revisions["predicted"] + shift
            revisions["lot"] += number_from - first
        return replace(
            self, lots=lots, revisions=revisions, actual=None if self.actual is None else self.actual[first:stop]
        )

    def split(self, share: float) -> tuple["ArrivalLog", "ArrivalLog"]:
        """Cut after `share` of the lots. Both parts carry the statistics of the earlier one alone."""
        cut = max(int(np.searchsorted(self.lots["time"], self.lots["time"][int(share * len(self.lots))])), 1)
        head, tail = self._part(0, cut), self._part(cut, len(self.lots))
        predicted = head.lots["predicted"] if self.has_predictions else None
        earlier = ArrivalLog.of(head.lots["time"], head.lots["product"], len(self.rates), predicted, head.revisions)
        statistics = {key: getattr(earlier, key) for key in ("rates", "gap_deviation", "forecast_deviation")}
        return earlier, replace(tail, earlier=earlier, **statistics)

    def excerpt(self, most: int) -> Self:
        """At most so many lots: evenly spread stretches of the log, moved up to follow each other."""
        if len(self.lots) <= most:
            return self
        size, parts, end, times = most // _STRETCHES, list[Self](), 0.0, self.lots["time"]
        for first in np.linspace(0, len(times) - size - 1, _STRETCHES).astype(int):
            parts.append(self._part(first, first + size, end - times[first], len(parts) * size))
            end += times[first + size] - times[first]
        revisions = [part.revisions for part in parts if part.revisions is not None]
        return replace(
            self,
            lots=np.concatenate([part.lots for part in parts]),
            revisions=np.concatenate(revisions) if revisions else None,
            actual=None
            if self.actual is None
            else np.concatenate([part.actual for part in parts if part.actual is not None]),
        )

    @cached_property
    def burst(self) -> float:
        """The mean size of the Poisson bursts whose gaps, product by product, vary as much as this log's."""
        lots = (self.earlier or self).lots
        order = np.argsort(lots["product"], kind="stable")
        by_product = np.split(lots["time"][order], np.flatnonzero(np.diff(lots["product"][order])) + 1)
        parts = [gaps for gaps in map(_running_gaps, by_product) if len(gaps) >= 20 and gaps.any()]
        if not parts:
            return 1.0
        square = np.average([gaps.var() / gaps.mean() ** 2 for gaps in parts], weights=[*map(len, parts)])
        return float(np.clip((square + 1) / 2, 1, 50))

    def summary(self, unit: str) -> dict[str, Any]:
        """What was read, for the user to check. Times are dates if the file's were; in UTC if they had zones."""
        times = self.lots["time"]
        gaps = np.diff(times) if len(times) > 1 else np.zeros(1)
        pauses = gaps[find_pauses(gaps)]

        def shown(time: float) -> Any:
            if self.origin is None:
                return float(time)
            return (self.origin + dt.timedelta(seconds=round(time * seconds_in(unit), 3))).isoformat(" ", "seconds")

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

    def landmarks(self) -> np.ndarray:
        """For each lot, a hash of the next few gaps. It is found again in any export that has them."""
        gaps = np.round(np.diff(self.lots["time"]) * 1000.3).astype(np.int64)
        count = max(len(gaps) - _LANDMARK + 1, 0)
        marks = np.zeros(count, np.int64)
        for k in range(_LANDMARK):
            marks = (marks * 1_000_003 + gaps[k : k + count]) % (2**42 - 11)
        return marks

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the contents."""
        # Run folders store this, so it keeps the plain rates of the first release.
        facts = repr(_rates(self.lots["product"], len(self.rates), np.diff(self.lots["time"])))
        facts += self.earlier.digest if self.earlier else ""
        revisions = b"" if self.revisions is None else self.revisions.tobytes()
        return hashlib.sha256(self.lots.tobytes() + facts.encode() + revisions).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArrivalLog) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # immutable, and possibly very large


def _errors_at_unit_lead(lots: np.ndarray, revisions: np.ndarray) -> np.ndarray:
    """Errors grow about as the root of the lead. The nearer forecasts are the ones that decisions turn on."""
    leads = revisions["predicted"] - revisions["issued"]
    near = (leads > 0) & (leads <= np.quantile(leads, 0.3)) if len(leads) else leads > 0
    return (revisions["predicted"] - lots["time"][revisions["lot"]])[near] / np.sqrt(
        leads[near].mean() if near.any() else 1
    )

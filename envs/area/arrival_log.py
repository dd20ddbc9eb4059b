"""A log of lot arrivals, checked and in time order."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

LOGGED_LOT = np.dtype([("time", "f8"), ("predicted", "f8"), ("product", "i8")])
_STRETCHES = 8
_LANDMARK = 12  # gaps


@dataclass(frozen=True, eq=False)
class ArrivalLog:
    """The lots to replay, and the summary statistics that policies may know.

    The later part of a log keeps the `earlier` one, for tuning, and carries its statistics.
    """

    lots: np.ndarray
    has_predictions: bool
    rates: tuple[float, ...]
    gap_deviation: float
    forecast_deviation: float
    earlier: "ArrivalLog | None" = None

    @classmethod
    def of(cls, time: Any, product: Any, products: int, predicted: Any = None) -> Self:
        """Build a log from columns in any order. `product` holds indices below `products`."""
        lots = np.empty(len(time), LOGGED_LOT)
        lots["time"], lots["product"] = time, product
        lots["predicted"] = time if predicted is None else predicted
        # Sorting on every column makes the order of a file's equal times irrelevant.
        lots = lots[np.lexsort((lots["predicted"], lots["product"], lots["time"]))]
        gaps = np.diff(lots["time"])
        span = float(gaps.mean()) * len(lots) if gaps.any() else np.inf
        return cls(
            lots,
            has_predictions=predicted is not None,
            rates=tuple((np.bincount(lots["product"], minlength=products) / span).tolist()),
            gap_deviation=float(gaps.std()) if len(gaps) else 0.0,
            forecast_deviation=float(np.sqrt(np.mean((lots["predicted"] - lots["time"]) ** 2))),
        )

    def split(self, share: float) -> tuple["ArrivalLog", "ArrivalLog"]:
        """Cut after `share` of the lots. Both parts carry the statistics of the earlier one alone."""
        cut = int(np.searchsorted(self.lots["time"], self.lots["time"][int(share * len(self.lots))]))
        head = self.lots[: max(cut, 1)]
        predicted = head["predicted"] if self.has_predictions else None
        earlier = ArrivalLog.of(head["time"], head["product"], len(self.rates), predicted)
        return earlier, replace(earlier, lots=self.lots[len(head) :].copy(), earlier=earlier)

    def excerpt(self, most: int) -> Self:
        """At most so many lots: evenly spread stretches of the log, moved up to follow each other."""
        if len(self.lots) <= most:
            return self
        size, parts, end = most // _STRETCHES, [], 0.0
        for first in np.linspace(0, len(self.lots) - size - 1, _STRETCHES).astype(int):
            part, shift = self.lots[first : first + size].copy(), end - self.lots["time"][first]
            part["time"], part["predicted"] = part["time"] + shift, part["predicted"] + shift
            parts.append(part)
            end = self.lots["time"][first + size] + shift
        return replace(self, lots=np.concatenate(parts))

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
        facts = repr(self.rates) + (self.earlier.digest if self.earlier else "")
        return hashlib.sha256(self.lots.tobytes() + facts.encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArrivalLog) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # immutable, and possibly very large

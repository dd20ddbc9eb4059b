"""A made-up floor in plain Python, which shares no code with the simulator. Its history has what a test asks for."""

import heapq
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

TIMES = {"OX1": 200, "OX2": 280, "NI1": 340, "NI2": 160}
BEGINNING = pd.Timestamp("2026-01-05")  # a Monday
DAY = 1440
WASH = 30


@dataclass
class Floor:
    """Four tubes of six lots. They start the oldest queue that has three lots, unless a field says otherwise."""

    lots: int = 1200
    gap: float = 24.0
    threshold: int = 3
    timeout: float = np.inf
    order: str = "oldest"
    tubes: dict = field(default_factory=lambda: dict.fromkeys(["T1", "T2", "T3", "T4"], 6))
    qualified: dict = field(default_factory=dict)
    setup: object = None  # a function of the two recipes
    is_closed: object = None  # a function of the tube and the time
    held_share: float = 0.0
    hot_share: float = 0.0
    seed: int = 0

    def visits(self):
        """A row for each lot, with times in minutes."""
        generator = np.random.default_rng(self.seed)
        arrivals = (WASH + generator.exponential(self.gap, self.lots).cumsum()).round()
        recipes = generator.choice(list(TIMES), self.lots, p=[0.35, 0.25, 0.25, 0.15])
        releases = arrivals + 600 * (generator.random(self.lots) < self.held_share)
        is_hot = generator.random(self.lots) < self.hot_share
        moments = [*releases, *np.arange(0, 1.5 * releases.max(), 60)]
        moments += list(arrivals + self.timeout) if np.isfinite(self.timeout) else []
        heapq.heapify(moments)
        coming = list(np.argsort(releases, kind="stable")[::-1])
        queues = {recipe: [] for recipe in TIMES}
        free = dict.fromkeys(self.tubes, 0.0)
        last = dict.fromkeys(self.tubes)
        rows = []
        while len(rows) < self.lots:
            now = heapq.heappop(moments)
            while coming and releases[coming[-1]] <= now:
                queues[recipes[coming[-1]]].append(coming.pop())
            for tube, size in self.tubes.items():
                if free[tube] > now or (self.is_closed and self.is_closed(tube, now)):
                    continue
                ready = [
                    recipe
                    for recipe in self.qualified.get(tube, TIMES)
                    if queues[recipe]
                    and (
                        len(queues[recipe]) >= min(self.threshold, size)
                        or now - arrivals[queues[recipe][0]] >= self.timeout
                        or not coming
                    )
                ]
                if not ready:
                    continue
                urgency = {
                    "oldest": lambda recipe: -min(queues[recipe]),
                    "longest": lambda recipe: (len(queues[recipe]), -min(queues[recipe])),
                    "same": lambda recipe, before=last[tube]: (recipe == before, -min(queues[recipe])),
                    "hot": lambda recipe: (is_hot[queues[recipe]].any(), -min(queues[recipe])),
                }
                recipe = max(ready, key=urgency[self.order])
                start = now + (self.setup(last[tube], recipe) if self.setup and last[tube] else 0)
                free[tube] = start + TIMES[recipe]
                last[tube] = recipe
                heapq.heappush(moments, free[tube])
                for lot in sorted(queues[recipe], key=lambda lot: not is_hot[lot])[:size]:
                    queues[recipe].remove(lot)
                    rows.append((f"L{lot:05}", recipe, tube, arrivals[lot], now, start, free[tube], is_hot[lot]))
        return pd.DataFrame(rows, columns=["lot", "product", "tool", "time", "loaded", "start", "end", "is_hot"])


def export(visits, beginning=BEGINNING):
    """As a floor's system would give them: with dates, and with a wash before each visit in place of its arrival."""
    lots = visits.dropna(subset="time").drop_duplicates("lot")
    washes = lots.assign(product="WASH", tool="WET1", start=lots["time"] - WASH, end=lots["time"])
    steps = pd.concat([washes, visits]).drop(columns=["time", "loaded", "is_hot"])
    for column in ("start", "end"):
        steps[column] = beginning + pd.to_timedelta(steps[column], "min")
    return steps.sort_values("start", kind="stable", ignore_index=True)


def mean_wait(visits):
    return (visits["start"] - visits["time"]).mean()

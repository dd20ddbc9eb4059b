"""The words that a report explains at its foot, since its reader may never have seen the manual."""

import re
from collections.abc import Iterable

_TERMS = {
    "policy": "whatever decides, when a furnace is free, to start a batch or to wait for more lots",
    "best rule": "the fixed rule that did best in separate trial runs; every gain is measured against it",
    "fab": "a chip factory",
    "lot": "wafers that travel through the fab together",
    "product": "a furnace recipe; lots of different products never share a batch",
    "batch": "lots of one product that run together in a furnace",
    "traffic": "how busy the furnaces would be if every batch were full; partly filled batches make them busier",
    "forecast error": "how far predicted arrival times are off, in standard deviations of the time between arrivals",
    "gain": "the share of the best rule's waiting, or cost, that a policy saves on the same lots",
    "paired": "compared on the very same lots, which makes the interval of a difference narrow",
    "test seed": "picks the random lots of a run; no policy was tuned or trained on those of a test seed",
    "queue": "the mean number of lots that wait for a furnace",
    "busy": "the share of time that the furnaces are in use",
    "p95": "the wait that 95% of the lots stay within",
    "fill": "the mean size of a batch, as a share of the furnace's capacity",
    "departure CV": "how unevenly lots leave the furnaces: the coefficient of variation of the times between them",
    "tube": "one furnace",
    "setup": "the time that a tube or tool needs before work of another family of recipes; it counts as busy time",
    "cost": "of a lot: its waiting and any tardiness at their prices and its weight, and its share of other costs",
    "hot lot": "one whose waiting and tardiness count for more than those of most lots",
    "lot class": "lots that share a weight, by which their waiting and tardiness count; ordinary lots are in no class",
    "weighted tardiness": "how long after its due date a lot leaves, times its weight; the mean is over all lots",
    "on time": "the share of the lots with a due date that leave by then",
    "WIP": "work in process: the lots in the fab",
    "cycle time": "from a lot's release until it is finished",
    "mbs": "minimum batch size: start as soon as enough lots are queued",
    "dbh": "dynamic batching heuristic: wait for the number of predicted lots that saves most waiting",
    "nach": "next arrival control heuristic: wait if that pays for the next predicted lot alone",
    "mcr": "minimum cost rate: commit to the batch with the least waiting per unit of time",
    "rhcr": "rolling horizon cost rate: at every event, find the batch with the least waiting per unit of time",
    "batc": "batched apparent tardiness cost (BATC-II): the most urgent batch, counting lots that are about to come",
    "batcs": "batched apparent tardiness cost with setups: the most urgent batch that needs little setup, at once",
    "index": "the index rule: the batch with the most weight for its process time, setup and delay",
    "planner": "a search over the futures that fit the forecast",
    "hindsight": "the best schedule found with all arrivals known; a limit, not a policy",
    "DAgger": "a way to learn by imitation, in which the network acts and is told what each action would have cost",
    "pretrained": "the network that ships with furnace-gym",
    "testbed": "the fab's own dispatching rule",
    "actual": "what the floor itself did",
    "floor-rule": "the simple rule that behaves most like the floor",
}


def terms_in(texts: Iterable[str]) -> dict[str, str]:
    """The terms that these texts use, each with its meaning."""
    page = "\n".join(texts)
    return {term: meaning for term, meaning in _TERMS.items() if re.search(rf"\b{term}(s|es)?\b", page, re.IGNORECASE)}

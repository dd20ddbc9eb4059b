"""Running a function over many inputs, on local processes or on a Dask cluster, with results as they finish."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from typing import Any

from joblib import Parallel, cpu_count, delayed

from furnace_gym.envs.reading.errors import InputError, whole_number

MAX_JOBS = 1024
_CONNECT_SECONDS = 10


def usable_jobs(jobs: int | None) -> int:
    """Check a number of jobs; None is one for each core. Far more than the cores would only exhaust the system."""
    return cpu_count() if jobs is None else min(whole_number("jobs", jobs, 1, MAX_JOBS), 2 * cpu_count())


def _keyed(function: Callable[[Any], Any], key: str, value: Any) -> tuple[str, Any]:
    return key, function(value)


def run_locally(function: Callable[[Any], Any], inputs: Mapping[str, Any], jobs: int) -> Iterator[tuple[str, Any]]:
    """Yield (key, result). An input whose process keeps dying yields a message instead."""
    left, alone = dict(inputs), False
    while left:
        batch = list(left)[: 1 if alone else None]
        try:
            parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
            for key, result in parallel(delayed(_keyed)(function, key, left[key]) for key in batch):
                del left[key]
                yield key, result
            alone = False
        except BrokenExecutor:
            if alone:
                del left[batch[0]]
                yield batch[0], "its process died; it may have run out of memory"
            alone = not alone  # nothing says which input killed the pool, so the oldest is tried by itself


def run_on_cluster(
    function: Callable[[Any], Any], inputs: Mapping[str, Any], address: str
) -> Iterator[tuple[str, Any]]:
    """Yield (key, result) from the Dask scheduler at `address`, which reruns the work of lost workers."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--cluster needs Dask: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        keys = {client.submit(function, value, pure=False): key for key, value in inputs.items()}
        for future in as_completed(keys, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:  # the task killed several workers, or they lack the package
                result = f"{type(error).__name__}: {error}"
            yield keys[future], result

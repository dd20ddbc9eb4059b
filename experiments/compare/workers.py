"""Running a function over many inputs, on local processes or on a Dask cluster, with results as they finish."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed

from furnace_gym.envs.reading.errors import InputError, whole_number

MAX_JOBS = 1024
_CONNECT_SECONDS = 10

Input = TypeVar("Input")
Result = TypeVar("Result")


def usable_jobs(jobs: int | None) -> int:
    """Check a number of jobs; None is one for each core. Far more than the cores would only exhaust the system."""
    if jobs is None:
        return cpu_count()
    return min(whole_number("jobs", jobs, 1, MAX_JOBS), 2 * cpu_count())


def run_locally(
    function: Callable[[Input], Result], inputs: Mapping[str, Input], jobs: int
) -> Iterator[tuple[str, Result | str]]:
    """Yield (key, result). An input whose process keeps dying yields a message instead."""
    left = dict(inputs)

    def run(keys: list[str]) -> Iterator[tuple[str, Result]]:
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        for key, result in parallel(delayed(_with_key)(function, key, left[key]) for key in keys):
            del left[key]
            yield key, result

    while left:
        with suppress(BrokenExecutor):
            yield from run(list(left))
        if left:
            # A process died, and nothing says which input killed it. So the oldest is tried by itself.
            oldest = next(iter(left))
            try:
                yield from run([oldest])
            except BrokenExecutor:
                del left[oldest]
                yield oldest, "its process died; it may have run out of memory"


def _with_key(function: Callable[[Input], Result], key: str, value: Input) -> tuple[str, Result]:
    return key, function(value)


def run_on_cluster(
    function: Callable[[Input], Result], inputs: Mapping[str, Input], address: str
) -> Iterator[tuple[str, Result | str]]:
    """Yield (key, result or message) from the Dask scheduler at `address`, which reruns the work of lost workers."""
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

"""Compiling in a second process, while the first compiles something else."""

import hashlib
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from joblib import cpu_count

from furnace_gym.envs.engine.cache import cache_folder


@contextmanager
def compiling_aside(job: Callable[..., None], *arguments: bool | list[str]) -> Iterator[None]:
    """Call one of the package's functions in a second process while the body of the `with` runs.

    Each call is tried only once for each cache, since its code is there afterwards. The two processes share only the
    cache, so if the second fails or is late, the first compiles it all itself.
    """
    script = f"from {job.__module__} import {job.__name__}; {job.__name__}(*{arguments!r})"
    folder = cache_folder(job.__module__)
    tried = None if folder is None else folder / f"{hashlib.sha256(script.encode()).hexdigest()[:16]}.tried"
    if tried is None or tried.exists() or cpu_count() == 1 or not sys.executable:
        yield
        return

    command = [sys.executable, "-P", "-c", script]  # -P keeps the current folder off the import path
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()
    with suppress(OSError):  # a full disk only means that the job is started again
        tried.parent.mkdir(exist_ok=True)
        tried.touch()

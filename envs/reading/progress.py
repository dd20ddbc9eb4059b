"""Progress on stderr for work that turns out to take more than a moment."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Advance = Callable[[float], object]  # told of each further amount of work done

_DELAY = 2.0  # seconds before a bar appears
_listeners: list[object] = []
_line = threading.Lock()  # held by the task whose bar is shown


@contextmanager
def showing(wanted: bool = True) -> Iterator[None]:
    """Tasks are silent except within this."""
    _listeners.extend([None] * wanted)
    try:
        yield
    finally:
        if wanted:
            _listeners.pop()


class Task:
    """A bar that keeps ticking, even through one long compiled call. A task within another is silent.

    `options` are tqdm's. Any thread may call `advance`.
    """

    def __init__(self, name: str, total: float | None = None, unit: str = "", **options: Any) -> None:
        self._options: dict[str, Any] = {"desc": name, "total": total, "unit": unit, "leave": False} | options
        if not unit:
            self._options["bar_format"] = "{desc}: {elapsed}"
        self._done, self._note = options.get("initial", 0), ""
        self._counting, self._over = threading.Lock(), threading.Event()
        self._ticker: threading.Thread | None = None

    @classmethod
    @contextmanager
    def around(cls, name: str) -> Iterator[None]:
        """A decorator for work that cannot be counted."""
        with cls(name):
            yield

    def advance(self, amount: float = 1) -> None:
        """Count some work as done."""
        with self._counting:
            self._done += amount

    def note(self, text: str) -> None:
        """Show a remark after the bar."""
        self._note = text

    def __enter__(self) -> "Task":
        if _listeners and _line.acquire(blocking=False):
            self._ticker = threading.Thread(target=self._tick, daemon=True)
            self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._ticker:
            self._over.set()
            try:
                self._ticker.join()
            finally:
                _line.release()

    def _tick(self) -> None:
        from tqdm import tqdm

        large = (self._options["total"] or 0) >= 10_000
        with tqdm(delay=_DELAY, mininterval=0, miniters=0, smoothing=0, unit_scale=large, **self._options) as bar:
            over, pause = False, _DELAY + 0.1
            while not over:
                over, pause = self._over.wait(pause), 0.3 if sys.stderr.isatty() else 5
                bar.set_postfix_str(self._note, refresh=False)
                bar.update(self._done - bar.n)

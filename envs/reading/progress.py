"""Progress on stderr for work that turns out to take more than a moment."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], object]  # told of each further amount of work done

_DELAY = 2.0  # seconds before a bar appears
_TERMINAL_PAUSE = 0.3  # seconds between updates of a bar on a terminal
_FILE_PAUSE = 5  # and of one that goes to a file or a pipe
_LARGE_TOTAL = 10_000  # from here on, counts are shown as 10.0k and the like
_open_showings: list[None] = []  # a list rather than a count, since threads can safely append and pop
_line_lock = threading.Lock()  # held by the task whose bar is shown


@contextmanager
def showing(wanted: bool = True) -> Iterator[None]:
    """Show the progress of tasks within this block, if `wanted`. Outside such a block they are silent."""
    if wanted:
        _open_showings.append(None)
    try:
        yield
    finally:
        if wanted:
            _open_showings.pop()


class Task:
    """A bar that keeps ticking, even through one long compiled call. A task within another is silent.

    `initial` is the work that is done already, and `options` are tqdm's. Without a `unit`, only the elapsed time is
    shown. Any thread may call `advance`.
    """

    def __init__(
        self, name: str, total: float | None = None, unit: str = "", *, initial: float = 0, **options: object
    ) -> None:
        self._options: dict[str, object] = {
            "desc": name,
            "total": total,
            "unit": unit,
            "unit_scale": total is not None and total >= _LARGE_TOTAL,
            "initial": initial,
            "leave": False,
            **options,
        }
        if not unit:
            self._options["bar_format"] = "{desc}: {elapsed}"
        self._done = initial
        self._done_lock = threading.Lock()
        self._note = ""
        self._finished = threading.Event()
        self._ticker: threading.Thread | None = None

    @classmethod
    @contextmanager
    def around(cls, name: str) -> Iterator[None]:
        """A decorator for work that cannot be counted."""
        with cls(name):
            yield

    def advance(self, amount: float = 1) -> None:
        """Count some work as done."""
        with self._done_lock:
            self._done += amount

    def note(self, text: str) -> None:
        """Show a remark after the bar."""
        self._note = text

    def __enter__(self) -> "Task":
        if _open_showings and _line_lock.acquire(blocking=False):
            self._ticker = threading.Thread(target=self._tick, daemon=True)
            self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._ticker:
            self._finished.set()
            try:
                self._ticker.join()
            finally:
                _line_lock.release()

    def _tick(self) -> None:
        from tqdm import tqdm

        with tqdm(delay=_DELAY, mininterval=0, miniters=0, smoothing=0, **self._options) as bar:
            pause = _DELAY + 0.1  # tqdm shows nothing until its delay is over
            finished = False
            while not finished:
                finished = self._finished.wait(pause)
                pause = _TERMINAL_PAUSE if sys.stderr.isatty() else _FILE_PAUSE
                bar.set_postfix_str(self._note, refresh=False)
                bar.update(self._done - bar.n)

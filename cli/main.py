"""Running a command, and its exit code. Commands are imported only when run, so that --help answers at once."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from furnace_gym.cli.parser import LOG_OPTIONS, POLICIES, STUDIES, build_parser
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.progress import showing

__all__ = ["LOG_OPTIONS", "POLICIES", "STUDIES", "build_parser", "main"]


@contextmanager
def _plain_interrupts() -> Iterator[None]:
    """Some libraries wrap a Ctrl-C that lands inside them in an error of their own; this undoes that."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = []

    def interrupt(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    previous = signal.getsignal(signal.SIGINT)
    if previous is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception:
        if pressed:
            raise KeyboardInterrupt from None
        raise
    finally:
        if previous is signal.default_int_handler:
            signal.signal(signal.SIGINT, previous)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 2 for bad input, 130 after Ctrl-C."""
    arguments = build_parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack the letters of a product's name
    try:
        with warnings.catch_warnings(), _plain_interrupts(), showing():
            warnings.showwarning = lambda message, *_, **__: print(f"furnace-gym: warning: {message}", file=sys.stderr)
            commands = import_module("furnace_gym.cli.commands")
            return getattr(commands, arguments.command.replace("-", "_"))(arguments) or 0
    except InputError as error:
        print(f"furnace-gym: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        hints = {
            "train": "; add --resume to go on",
            "pretrain": "; add --resume to go on",
            "sweep": "; run it again to go on",
        }
        print(f"\nfurnace-gym: interrupted{hints.get(arguments.command, '')}", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141

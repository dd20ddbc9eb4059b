"""Running a command, and its exit code. Commands are imported only when run, so that --help answers at once."""

import os
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from furnace_gym.cli.parser import build_parser
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.progress import showing

_BAD_INPUT = 2
# A shell gives 128 plus the signal's number for a program that a signal ended.
_INTERRUPTED = 130
_BROKEN_PIPE = 141

_HOW_TO_GO_ON = {
    "train": "; add --resume to go on",
    "pretrain": "; add --resume to go on",
    "sweep": "; run it again to go on",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 2 for bad input, 130 after Ctrl-C."""
    arguments = build_parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack the letters of a product's name
    try:
        with warnings.catch_warnings(), _plain_interrupts(), showing():
            warnings.showwarning = _show_warning
            return _run(arguments)
    except InputError as error:
        print(f"furnace-gym: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print(f"\nfurnace-gym: interrupted{_HOW_TO_GO_ON.get(arguments.command, '')}", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE


def _run(arguments: Namespace) -> int:
    """Call the function that has the command's name. One that returns no exit code has succeeded."""
    commands = import_module("furnace_gym.cli.commands")
    command = getattr(commands, arguments.command.replace("-", "_"))
    return command(arguments) or 0


def _show_warning(message: Warning | str, *_where: object, **_how: object) -> None:
    """Without the file and line that raised it, which mean nothing to a user."""
    print(f"furnace-gym: warning: {message}", file=sys.stderr)


@contextmanager
def _plain_interrupts() -> Iterator[None]:
    """Some libraries wrap a Ctrl-C that lands inside them in an error of their own; this undoes that."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = False

    def interrupt(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    has_default_handler = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if has_default_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception:
        if pressed:
            raise KeyboardInterrupt from None
        raise
    finally:
        if has_default_handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)

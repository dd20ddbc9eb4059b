"""What commands print. Results go to standard output and all else to standard error, so that results can be piped."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Protocol

from furnace_gym.envs.reading.names import printable


class Result(Protocol):
    """What `--json` and `--report` need. Its `str` is its tables."""

    def to_json(self) -> str: ...
    def write_report(self, path: Path) -> None: ...


def say(*lines: str) -> None:
    """Tell the user something that is not a result."""
    print(*map(printable, lines), sep="\n", file=sys.stderr)


def warn(message: str) -> None:
    """Say a warning."""
    say(f"furnace-gym: warning: {message}")


def require_new_report(arguments: Namespace) -> None:
    """Refuse a `--report` that would overwrite something, before the work is done."""
    if arguments.report:
        from furnace_gym.experiments.reporting.report import figure_folder  # imports matplotlib

        figure_folder(arguments.report)


def show(result: Result, arguments: Namespace) -> None:
    """Print a result as tables or as JSON, and write its report if one is asked for."""
    print(result.to_json().rstrip() if arguments.json else result)
    if arguments.report:
        result.write_report(arguments.report)
        say(f"Report: {arguments.report}")

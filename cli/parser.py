"""The arguments of every command."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

POLICIES = (
    "mbs or mbs:N (minimum batch size), dbh or dbh:L (dynamic batching heuristic), "
    "nach (next arrival control heuristic), mcr (minimum cost rate), "
    "rhcr or rhcr-downstream (rolling horizon cost rate), "
    "batc or batcs (batched apparent tardiness cost, without or with setups), index (the index rule for real floors), "
    "planner, planner:EFFORT, pretrained, pretrained-1, or a run folder"
)
STUDIES = ("figure6", "figure8", "downstream", "line", "pretrained", "floors", "fab", "chiang")
LOG_OPTIONS = {
    "time_column": "the header of the arrival times (default: time)",
    "product_column": "the header of the products (default: product)",
    "predicted_column": "the header of the predicted times (default: predicted, if there is one)",
    "log_unit": "s, min, h or day, for times that are numbers in another unit than the scenario's",
    "date_order": "dmy, mdy or ymd, where the dates do not show which",
    "decimal": ". or , where the numbers do not show which",
    "timezone": "the zone of times that have none, such as Europe/Berlin",
    "encoding": "the text encoding, if detection fails",
    "sheet": "the sheet of a workbook",
    "date_column": "the header of the dates, if the times are times of day (default: date, if there is one)",
    "time_format": "how times are written, as for strptime, where that is not recognised",
    "where": "COLUMN=VALUE or COLUMN!=VALUE, repeatable: read only such rows. VALUE may be a shell-style pattern",
    "hidden_rows": "skip or read, for a workbook that has some",
    "lot_column": "the header of the lots' names (default: lot)",
    "repeats": "first or keep, if a lot has several rows with the same product",
    "weight_column": "the header of the lots' weights, or none to ignore them (default: weight, if there is one)",
    "class_column": "the header of the lots' classes, or none to ignore them (default: class, if there is one)",
    "due_column": "the header of the due dates, or none to ignore them (default: due, if there is one)",
}


def flag_for(name: str) -> str:
    """How an option's name is typed: --time-column for time_column."""
    return "--" + name.replace("_", "-")


def _add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scenario", metavar="S", help="a built-in name or a TOML file (default: four-products)")
    parser.add_argument("--traffic", type=float, metavar="X", help="traffic intensity, below 1")
    parser.add_argument("--error", type=float, metavar="K", help="forecast error, in standard deviations of the gaps")
    _add_batching(parser)
    group = parser.add_argument_group("your own log")
    group.add_argument("--arrivals", metavar="LOG", help="a CSV, TSV or xlsx file of lot arrivals")
    _add_log_options(group)


def _add_batching(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--min-batch", type=int, metavar="N", help="the minimum batch of every product or furnace step")
    parser.add_argument("--batch-cost", type=float, metavar="X", help="the cost of a batch, in units of a lot's wait")


def _add_log_options(group: argparse._ArgumentGroup, without: tuple[str, ...] = ()) -> None:
    for name, text in LOG_OPTIONS.items():
        if name in without:
            continue
        action = "append" if name == "where" else "store"
        last_word = name.split("_")[-1]
        group.add_argument(flag_for(name), action=action, metavar=last_word.upper(), help=text)


def _add_fab(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("a whole fab")
    group.add_argument("--fab", metavar="FAB", help="an SMT2020 folder, or small-fab")
    group.add_argument("--load", type=float, metavar="X", help="its releases, as a share of the files' (default: 1)")
    group.add_argument(
        "--hot-weight", type=float, metavar="W", help="how many times a hot lot's wait counts (default: 1)"
    )
    return group


def _add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: 1)")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write an HTML report")


def _add_training(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--steps", type=int, metavar="N", help="decisions to learn from")
    parser.add_argument("--seed", type=int, metavar="N", help="the training seed (default: 0)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run folder (default: a new one under runs/)")
    parser.add_argument("--resume", action="store_true", help="continue the run from its last checkpoint")
    parser.add_argument("--start-from", metavar="P", help="pretrained, or a run folder whose network to start from")
    parser.add_argument("--settings", type=Path, metavar="FILE", help="a TOML file that overrides training settings")
    parser.add_argument("--device", help="cpu (default), cuda, mps or auto")


def _train_flags(parser: argparse.ArgumentParser) -> None:
    _add_scenario(parser)
    _add_fab(parser)
    parser.add_argument(
        "--algo", metavar="A", help="imitation (default), rollout, imitation-ppo, ppo, sb3-ppo, a2c or dqn"
    )
    _add_training(parser)


def _pretrain_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--floors", action="store_true", help="also learn on random real floors and a fab's groups")
    _add_training(parser)


def _compare_flags(parser: argparse.ArgumentParser) -> None:
    _add_scenario(parser)
    fab = _add_fab(parser)
    fab.add_argument("--days", type=float, metavar="N", help="days per replication, after warm-up (default: 365)")
    fab.add_argument("--warm-up-days", type=float, metavar="N", help="default: four times the longest route's work")
    parser.add_argument(
        "--policy",
        action="append",
        metavar="P",
        help=f"repeatable: {POLICIES}; also hindsight, actual or testbed (default: the rules)",
    )
    parser.add_argument("--lots", type=int, metavar="N", help="lots per replication, after warm-up (default: 20000)")
    parser.add_argument("--replications", type=int, metavar="R", help="default: 10; in a fab, 6")
    parser.add_argument("--seed", type=int, metavar="N", help="which test seeds (default: 0)")
    _add_output(parser)


def _reproduce_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("instances", nargs="?", type=Path, metavar="FOLDER", help="for the chiang study: its instances")
    parser.add_argument("--lots", type=int, metavar="N", help="lots per replication (default: the study's own)")
    parser.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: all)")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the table and plot (default: a new one under runs/)"
    )
    parser.add_argument("--fab", metavar="FAB", help="for the fab study: an SMT2020 folder (default: small-fab)")
    parser.add_argument("--days", type=int, metavar="N", help="for the fab study: days per replication")
    parser.add_argument("--replications", type=int, metavar="R", help="for the fab study")
    parser.add_argument("--policy", action="append", metavar="P", help="for the fab study (default: pretrained)")
    parser.add_argument("--json", action="store_true", help="print the rows as JSON")


def _import_smt2020_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="one SMT2020 data set")
    parser.add_argument("--group", metavar="NAME", help="without it, the groups are listed")
    parser.add_argument("--out", type=Path, metavar="FILE.toml", help="without it, the scenario is printed")


def _fit_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("history", type=Path, metavar="HISTORY", help="a table with a row for each step of each lot")
    parser.add_argument(
        "--tools", action="append", required=True, metavar="PATTERN", help="the furnaces' names; repeatable"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.toml", help="the log is written beside it")
    parser.add_argument(
        "--error", type=float, metavar="K", help="a forecast error to assume, in place of upstream rows"
    )
    parser.add_argument(
        "--monitor-lots", choices=("skip", "keep"), help="for lots that look like monitors (default: skip)"
    )
    columns = parser.add_argument_group("reading the history")
    for name in ("tool", "start", "end"):
        columns.add_argument(f"--{name}-column", default=name, metavar="COLUMN", help=f"default: {name}")
    columns.add_argument(
        "--event-column", metavar="COLUMN", help="if each track-in and track-out has a row (default: event)"
    )
    for name in ("start", "end"):
        columns.add_argument(f"--{name}-event", metavar="NAME", help=f"the event that {name}s a step, if it is unusual")
    _add_log_options(columns, without=("predicted_column", "repeats"))


def _record_flags(parser: argparse.ArgumentParser) -> None:
    _add_scenario(parser)
    fab = _add_fab(parser)
    fab.add_argument("--group", metavar="NAME", help="write this group as a scenario, with its log beside it")
    fab.add_argument("--days", type=float, metavar="N", help="of the history (default: 60)")
    parser.add_argument("--policy", metavar="P", help=f"{POLICIES}; also hindsight, or in a fab testbed, its default")
    parser.add_argument("--lots", type=int, metavar="N", help="lots to draw, from an empty area (default: 20000)")
    parser.add_argument("--seed", type=int, metavar="N", help="which random numbers (default: 0)")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a CSV file; with --group, a TOML file")


def _suite_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--policy", required=True, action="append", metavar="P", help=f"{POLICIES}; or TASK=P, repeatable"
    )
    parser.add_argument(
        "--suite", type=int, default=1, metavar="N", help="1 (default): identical furnaces; 2: real floors"
    )
    parser.add_argument("--task", action="append", metavar="NAME", help="repeatable: run only these, without a score")
    _add_output(parser)


def _decide_flags(parser: argparse.ArgumentParser) -> None:
    _add_scenario(parser)
    parser.add_argument("--policy", required=True, metavar="P", help=POLICIES)
    parser.add_argument(
        "state", type=Path, metavar="STATE", help="a TOML or JSON file of queues, furnaces and forecasts"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of words")


def _sweep_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.toml")
    _add_batching(parser)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="local processes (default: one for each core)")
    where.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: runs/FILE; finished cells there are kept")
    parser.add_argument("--report", action="store_true", help="also write DIR/report.html")


class _Command(NamedTuple):
    """The function of the same name in commands.py runs it."""

    purpose: str
    add_flags: Callable[[argparse.ArgumentParser], None]


_COMMANDS = {
    "train": _Command("train a policy and compare it with the rules", _train_flags),
    "compare": _Command("compare policies on the same arrivals", _compare_flags),
    "reproduce": _Command("rerun an experiment of the review, or one of this project's studies", _reproduce_flags),
    "import-smt2020": _Command(
        "turn a diffusion group of the SMT2020 testbed into a scenario file", _import_smt2020_flags
    ),
    "fit": _Command("turn a lot history into a scenario file and its log", _fit_flags),
    "record": _Command(
        "write a policy's schedule in a scenario, a fab's lot history, or one furnace group's arrivals", _record_flags
    ),
    "suite": _Command("score a policy on the fixed benchmark tasks", _suite_flags),
    "decide": _Command("say what a policy would do now", _decide_flags),
    "sweep": _Command("cross scenarios, traffic, error, policies and seeds into one table", _sweep_flags),
    "pretrain": _Command("train one policy over random scenarios; with --start-from, polish one", _pretrain_flags),
}


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    parser = argparse.ArgumentParser(
        "furnace-gym", description="Furnace batching: rules, a planner and learned policies."
    )
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        sentence = f"{command.purpose[0].upper()}{command.purpose[1:]}."
        command.add_flags(subparsers.add_parser(name, help=command.purpose, description=sentence))
    return parser

"""The arguments of every command."""

import argparse
from pathlib import Path

POLICIES = (
    "mbs, mbs:N, dbh, dbh:L, nach, mcr, rhcr, rhcr-downstream, planner, planner:EFFORT, pretrained, or a run folder"
)
STUDIES = ("figure6", "figure8", "downstream", "line", "pretrained")
LOG_OPTIONS = {
    "time_column": "the header of the arrival times (default: time)",
    "product_column": "the header of the products (default: product)",
    "predicted_column": "the header of the predicted times (default: predicted, if there is one)",
    "log_unit": "s, min, h or day, for times that are numbers in another unit than the scenario's",
    "date_order": "dmy or mdy, where the dates do not show which",
    "decimal": ". or , where the numbers do not show which",
    "timezone": "the zone of times that have none, such as Europe/Berlin",
    "encoding": "the text encoding, if detection fails",
    "sheet": "the sheet of a workbook",
}


def _add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scenario", metavar="S", help="a built-in name or a TOML file (default: four-products)")
    parser.add_argument("--traffic", type=float, metavar="X", help="traffic intensity, below 1")
    parser.add_argument("--error", type=float, metavar="K", help="forecast error, in standard deviations of the gaps")
    group = parser.add_argument_group("your own log")
    group.add_argument("--arrivals", metavar="LOG", help="a CSV, TSV or xlsx file of lot arrivals")
    for name, text in LOG_OPTIONS.items():
        group.add_argument("--" + name.replace("_", "-"), metavar=name.rpartition("_")[2].upper(), help=text)


def _add_training(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--steps", type=int, metavar="N", help="decisions to learn from")
    parser.add_argument("--seed", type=int, metavar="N", help="the training seed (default: 0)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run folder (default: a new one under runs/)")
    parser.add_argument("--resume", action="store_true", help="continue the run from its last checkpoint")
    parser.add_argument("--start-from", metavar="P", help="pretrained, or a run folder whose network to start from")
    parser.add_argument("--settings", type=Path, metavar="FILE", help="a TOML file that overrides training settings")
    parser.add_argument("--device", help="cpu (default), cuda, mps or auto")


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    parser = argparse.ArgumentParser(
        "furnace-gym", description="Furnace batching: rules, a planner and learned policies."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")

    train = command("train", "train a policy and compare it with the rules")
    _add_scenario(train)
    train.add_argument("--algo", metavar="A", help="imitation (default), imitation-ppo, ppo, sb3-ppo, a2c or dqn")
    _add_training(train)

    compare = command("compare", "compare policies on the same arrivals")
    _add_scenario(compare)
    compare.add_argument(
        "--policy", action="append", metavar="P", help=f"repeatable: {POLICIES}; also hindsight (default: the rules)"
    )
    compare.add_argument("--lots", type=int, metavar="N", help="lots per replication, after warm-up (default: 20000)")
    compare.add_argument("--replications", type=int, metavar="R", help="default: 10")
    compare.add_argument("--seed", type=int, metavar="N", help="which test seeds (default: 0)")
    compare.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: 1)")
    compare.add_argument("--json", action="store_true", help="print JSON instead of tables")
    compare.add_argument("--report", type=Path, metavar="FILE.html", help="also write an HTML report")

    reproduce = command("reproduce", "rerun an experiment of the review, or one of this project's studies")
    reproduce.add_argument("study", choices=STUDIES)
    reproduce.add_argument("--lots", type=int, metavar="N", help="lots per replication (default: the study's own)")
    reproduce.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: all)")
    reproduce.add_argument(
        "--out", type=Path, metavar="DIR", help="for the table and plot (default: a new one under runs/)"
    )
    reproduce.add_argument("--json", action="store_true", help="print the rows as JSON")

    smt = command("import-smt2020", "turn a diffusion group of the SMT2020 testbed into a scenario file")
    smt.add_argument("folder", type=Path, metavar="FOLDER", help="one SMT2020 data set")
    smt.add_argument("--group", metavar="NAME", help="without it, the groups are listed")
    smt.add_argument("--out", type=Path, metavar="FILE.toml", help="without it, the scenario is printed")

    decide = command("decide", "say what a policy would do now")
    _add_scenario(decide)
    decide.add_argument("--policy", required=True, metavar="P", help=POLICIES)
    decide.add_argument(
        "state", type=Path, metavar="STATE", help="a TOML or JSON file of queues, furnaces and forecasts"
    )
    decide.add_argument("--json", action="store_true", help="print JSON instead of words")

    sweep = command("sweep", "cross scenarios, traffic, error, policies and seeds into one table")
    sweep.add_argument("file", type=Path, metavar="FILE.toml")
    where = sweep.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="local processes (default: one for each core)")
    where.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler")
    sweep.add_argument("--out", type=Path, metavar="DIR", help="default: runs/FILE; finished cells there are kept")
    sweep.add_argument("--report", action="store_true", help="also write DIR/report.html")

    _add_training(command("pretrain", "train one policy over random scenarios, as the shipped one was"))
    return parser

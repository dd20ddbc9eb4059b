"""Measure what is missing from runs/results, and rewrite the manual's tables and the suite's leaderboard.

    python benchmarks/results.py [PART ...]

A part is a function of this file that is listed in PARTS; by default, all of them run. In the manual, a table stands
between a comment that names it and the comment `end`. A part rewrites its own tables and no others.
The parts `fab` and `fab_reference` need SMT2020_SET_1 and SMT2020_SET_3, the folders of those official sets. The part
`chiang` needs CHIANG_DATA, the folder of its instances. The part `speed` needs the file that
`speed.py --json runs/results/speed.json` writes.
"""

import argparse
import json
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import fit_floors
import numpy as np
import runs

import furnace_gym
from furnace_gym.agents.run.settings import EXTENDING, POLISHING, PRETRAINING
from furnace_gym.baselines.registry import FAB_RULES, FLOOR_RULES, is_rule
from furnace_gym.experiments.reporting.formatting import gain_text, number
from furnace_gym.experiments.reporting.plots.common import style
from furnace_gym.experiments.reporting.plots.fab import trade_off
from furnace_gym.experiments.reporting.plots.suite import gains_by_task
from furnace_gym.experiments.reproduce import chiang_study, pretrained_study
from furnace_gym.experiments.reproduce.fab_tables import points_table, same_batches_table
from furnace_gym.experiments.results.records import Figures, Results, keeps_up
from furnace_gym.experiments.results.statistics import gain_interval
from furnace_gym.experiments.suite.result import ranking_table
from furnace_gym.experiments.suite.scoring import Entry, leaderboard_file, shipped, shipped_scores

PAGES = [runs.ROOT / "README.md", *sorted(runs.ROOT.glob("docs/*.md"))]
HEADLINE = "four-products"
SCENARIOS = (
    HEADLINE,
    "single-product",
    "mimac-b2",
    "fab-bursts",
    "smt2020-fe-120",
    "smt2020-fe-122",
    "batch-serial",
    "reentrant",
)
FLOORS = ("setups", "real-floor")
FLOOR_PLANNER_LOTS = 2000  # of each replication
LEARNERS = ("ppo", "rollout", "imitation")  # of the leaderboard
SUITE_RULES = {1: FAB_RULES, 2: [*FAB_RULES, *FLOOR_RULES]}  # of which each task's best is its reference
TRAINING_SEEDS = {1: 1, 2: 3}  # by suite
MISJUDGED = ("failures", "reentrant", "poor-forecast", "fab-bursts")  # tasks in which the planner's model is wrong
NOTABLE_GAIN = 0.02  # of an attack on the rules


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Put a table in the one place of the manual that has its name."""
    table = _markdown_row(header) + _markdown_row(["---"] * len(header))
    table += "".join(_markdown_row(row) for row in rows)
    opening = f"<!-- {name} -->\n"
    closing = "<!-- end -->"
    places = [page for page in PAGES for _ in range(page.read_text("utf-8").count(opening))]
    if len(places) != 1:
        raise ValueError(f"the manual has {len(places)} places for {name}")
    page = places[0]
    before, rest = page.read_text("utf-8").split(opening)
    _, after = rest.split(closing, maxsplit=1)
    page.write_text(before + opening + table + closing + after, "utf-8")
    print(table, flush=True)


def _markdown_row(cells: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |\n"


def _percent_with_margin(share: float, interval: Sequence[float]) -> str:
    """A share in percent, ± half of its interval."""
    _, high = interval
    return f"{100 * share:.1f} ± {100 * (high - share):.1f}"


def _paired_gain(costs: Sequence[float], baseline_costs: Sequence[float]) -> str:
    """The share of the baseline's cost that is saved. Each list has a cost for each replication."""
    saved = 1 - np.mean(costs) / np.mean(baseline_costs)
    return _percent_with_margin(saved, gain_interval(saved, np.array(costs), np.array(baseline_costs)))


def _last_policy(results: Results) -> Figures:
    """The policy that a comparison was made for, which is entered after the rules."""
    return list(results.policies.values())[-1]


def _gain(results: Results) -> str:
    """The gain of a comparison's last policy over the best rule."""
    policy = _last_policy(results)
    if not keeps_up(policy):
        return "collapses"
    saving = policy.versus_best_rule.cost
    return _percent_with_margin(saving.gain, saving.gain_ci95)


def _learned_gain(name: str, algo: str) -> str:
    """The gain of a training run with default settings."""
    return _gain(runs.trained(name, algo).results)


def _extra_wait(results: Results, policy: str, other: str) -> float:
    """How much longer lots wait under one policy than under another, as a share."""
    return results.policies[policy].mean_wait / results.policies[other].mean_wait - 1


def scenarios() -> None:
    """The built-in scenarios that are no real floors, under the rules, the default run and the shipped policy."""
    rules = ["mbs", "dbh", "nach", "mcr", "rhcr", "rhcr-downstream"]
    rows = []
    for name in SCENARIOS:
        results = runs.untrained(name, "pretrained")
        rows.append([f"`{name}`", *_rule_costs(results, rules), _learned_gain(name, "imitation"), _gain(results)])
    publish("scenarios", ["scenario", *rules, "`train`", "`pretrained`"], rows)


def _rule_costs(results: Results, rules: Sequence[str]) -> list[str]:
    """Each rule's mean cost, which is its mean wait unless costs are set. The best rule's is bold."""
    costs = {label: number(policy.mean_cost) for label, policy in results.policies.items()}
    costs[results.best_rule] = f"**{costs[results.best_rule]}**"
    return [costs.get(rule, "-") for rule in rules]


def floors() -> None:
    """The built-in floors under all the rules."""
    rules = [*FAB_RULES, *FLOOR_RULES]
    rows = [[f"`{name}`", *_rule_costs(runs.rules_alone(name), rules)] for name in FLOORS]
    publish("floors", ["floor", *rules], rows)


def floor_gains() -> None:
    """The learners and the planner on the built-in floors."""
    rows = []
    for name in FLOORS:
        learned = [_learned_gain(name, algo) for algo in LEARNERS]
        planned = _gain(runs.untrained(name, "planner", FLOOR_PLANNER_LOTS))
        rows.append([f"`{name}`", *learned, _gain(runs.untrained(name, "pretrained")), planned])
    publish("floor-gains", ["floor", *LEARNERS, "pretrained", "planner"], rows)


def limits() -> None:
    """Suite 1's task with queue-time limits, against its own best rule and against `index`."""
    task = "queue-time"
    reference = shipped(1).tasks[task]
    costs = {rule: runs.suite_costs(task, rule).costs for rule in FLOOR_RULES}
    for entry in (*LEARNERS, "pretrained", "planner"):
        costs[entry] = shipped(1).entries[entry].costs[task]
    rows = []
    for policy, own_costs in costs.items():
        over_index = "-" if policy == "index" else _paired_gain(own_costs, costs["index"])
        rows.append([policy, _paired_gain(own_costs, reference.costs), over_index])
    publish("limits", ["policy", f"gain over {reference.best_rule}", "gain over index"], rows)


def traffic() -> None:
    """The headline scenario from light to heavy traffic."""
    suite_tasks = {0.1: "light-traffic", 0.5: HEADLINE, 0.9: "heavy-traffic"}  # their runs serve here too
    rows = []
    for level in (0.1, 0.3, 0.5, 0.7, 0.8, 0.9):
        name = suite_tasks.get(level, f"{HEADLINE}@{level}")
        rows.append([level, *(_learned_gain(name, algo) for algo in LEARNERS)])
    publish("traffic", ["traffic", *LEARNERS], rows)


def teacher() -> None:
    """Imitation, and rollouts that start from it, against the planner."""
    rows = [
        [f"`{task}`", _gain_over_planner(task, "imitation"), _gain_over_planner(task, "imitation+rollout")]
        for task in MISJUDGED
    ]
    publish("teacher", ["task", "imitation", "imitation, then rollouts"], rows)


def _gain_over_planner(task: str, entry: str) -> str:
    return _paired_gain(runs.suite_costs(task, entry).costs, runs.suite_costs(task, "planner").costs)


def algorithms() -> None:
    """SB3's algorithms without masks."""
    names = ("sb3-ppo", "a2c", "dqn")
    publish("algorithms", names, [[_learned_gain(HEADLINE, algo) for algo in names]])


def examples() -> None:
    """The learners and the search of examples/."""
    ppo = _extra_wait(runs.stock_ppo_example(), "PPO", "rhcr")
    scores = runs.plain_torch_example()
    rows = [
        ["`python examples/stock_ppo.py`", "mean wait against RHCR's", f"{ppo:+.0%}"],
        ["`python examples/plain_torch.py`", "score on suite 1", gain_text(scores.score, scores.score_ci95)],
        ["`python examples/search.py`", "mean queue against RHCR's", f"{runs.search_example() - 1:+.0%}"],
    ]
    publish("examples", ["command", "figure", "result"], rows)


def pretrained() -> None:
    """The summary of `reproduce pretrained`, and the shipped policy's weak spot."""
    table = pretrained_study.summary(runs.pretrained_cases())
    publish("pretrained", table.header, table.rows)
    poor_forecasts = runs.untrained("smt2020-fe-120@@8", "pretrained")
    publish("weak-spot", ["`pretrained`, over the best rule"], [[_gain(poor_forecasts)]])


def pretrained_floors() -> None:
    """The summary of `reproduce floors`."""
    table = pretrained_study.summary(runs.floor_cases())
    publish("pretrained-floors", table.header, table.rows)


def attack() -> None:
    """Ten-line rules against the best rule."""
    _publish_attacks("attack", runs.attacks())


def attack_floors() -> None:
    """Simple changes to `index`, and ten-line rules, against the best rule on real floors."""
    _publish_attacks("attack-floors", runs.floor_attacks())


def attack_suite() -> None:
    """The best of those attacks in the areas of suite 2."""
    attacks = runs.suite_attacks()
    best = max(attacks, key=lambda name: max(attacks[name]))
    row = [len(attacks), len(attacks[best]), f"{max(attacks[best]):+.1%}", best]
    publish("attack-suite", ["attacks", "tasks", "best gain in any task", "by"], [row])


def _publish_attacks(table: str, attacks: dict[str, list[float]]) -> None:
    rows = []
    for name, gains in attacks.items():
        notable = sum(gain > NOTABLE_GAIN for gain in gains)
        rows.append([name, f"{np.mean(gains):+.1%}", f"{max(gains):+.1%}", notable])
    publish(table, ["rule", "mean gain", "best gain", f"scenarios above {NOTABLE_GAIN:.0%}"], rows)


def fitting() -> None:
    """What `fit` finds of random floors, and whether the gains that are then reported are real."""
    cases = runs.fitted_floors()
    publish("fit-facts", ["fact", "floors"], fit_floors.facts_table(cases))
    publish("fit-promise", fit_floors.PROMISE_HEADER, fit_floors.promise_table(cases))


def chiang() -> None:
    """The table of `reproduce chiang`."""
    folder = os.environ.get("CHIANG_DATA")
    if folder is None:
        print("chiang: skipped, since CHIANG_DATA is not set")
        return
    publish("chiang", chiang_study.HEADER, chiang_study.cells_of(runs.study("chiang", instances=Path(folder))))


def fab_reference() -> None:
    """The official sets against their authors' reports."""
    rows = []
    for official_set in (1, 3):
        folder = os.environ.get(f"SMT2020_SET_{official_set}")
        if folder is None:
            print(f"fab_reference: skipped, since SMT2020_SET_{official_set} is not set")
            return
        rows += [[official_set, *cells] for cells in _reference_rows(runs.fab_reference(folder))]
    publish("reference", ["set", "figure", "here", "reported", "difference"], rows)


def _reference_rows(measured: dict[str, dict[str, runs.BesideReference]]) -> list[list[str]]:
    """Every order's cycle time, and the groups that differ most."""
    rows = [[f"cycle time of {order}, days", *_with_ratio(pair)] for order, pair in measured["days"].items()]
    by_group = measured["utilisation"]
    group, (ours, theirs) = max(by_group.items(), key=lambda item: abs(item[1].ours - item[1].reference))
    label = f"utilisation that differs most, of {len(by_group)} groups ({group}), %"
    rows.append([label, f"{ours:.1f}", f"{theirs:.1f}", f"{ours - theirs:+.1f} points"])
    by_group = measured["wait"]
    group, pair = max(by_group.items(), key=lambda item: abs(item[1].ours / item[1].reference - 1))
    rows.append([f"furnace wait that differs most, of {len(by_group)} groups ({group}), min", *_with_ratio(pair)])
    mean = runs.BesideReference(*np.mean(list(by_group.values()), axis=0))
    rows.append(["furnace wait, mean of those groups, min", *_with_ratio(mean)])
    return rows


def _with_ratio(pair: runs.BesideReference) -> list[str]:
    return [f"{pair.ours:.1f}", f"{pair.reference:.1f}", f"{pair.ours / pair.reference - 1:+.1%}"]


def fab() -> None:
    """The tables and the picture of `reproduce fab`, with a network that was trained in that fab."""
    folder = os.environ.get("SMT2020_SET_1")
    if folder is None:
        print("fab: skipped, since SMT2020_SET_1 is not set")
        return
    study = runs.fab_study(folder)
    points = points_table(study)
    publish("fab", points.header, points.rows)
    same_batches = same_batches_table(study)
    publish("fab-same-batches", same_batches.header, same_batches.rows)
    publish("fab-headline", same_batches.header[:-1], [cells[:-1] for cells in same_batches.rows])
    with style():
        trade_off(study).savefig(runs.ROOT / "docs/fab.png", dpi=130)


def planner() -> None:
    """The planner across traffic and forecast error, and against hindsight."""
    errors = (0, 0.3, 1, 2)
    rows = []
    for level in (0.1, 0.3, 0.5, 0.8):
        cells = []
        for error in errors:
            lots = 10_000 if error < 1 else 2000  # large errors keep many futures in play, which is slow
            results = runs.untrained(f"{HEADLINE}@{level}@{error}", "planner", lots)
            cells.append(f"{_gain(results)} ({results.best_rule})")
        rows.append([level, *cells])
    publish("planner", ["traffic", *(f"error {error}" for error in errors)], rows)
    extra = _extra_wait(runs.planner_beside_hindsight(), "planner", "hindsight")
    publish("hindsight", ["the planner's mean wait against hindsight's"], [[f"{extra:+.1%}"]])


def figure6() -> None:
    """The review's Figure 6: each of our standardized waits, and how far it is from the published one."""
    study = runs.study("figure6")
    rows = []
    for level, cells in study.groupby("traffic"):
        rows.append([level, *(f"{cell.ours:.3f} ({cell.difference:+.1%})" for cell in cells.itertuples())])
    publish("figure6", ["traffic", *study["policy"].unique()], rows)


def figure8() -> None:
    """The review's Figure 8: each rule's wait as a share of the best MBS's, with the published share."""
    study = runs.study("figure8")
    rows = []
    for factor in ("overall", "traffic", "error"):
        for level, cells in study[study["factor"] == factor].groupby("level"):
            label = "all" if factor == "overall" else f"{factor} {level}"
            rows.append([label, *(f"{cell.ratio:.3f} ({cell.published:.3f})" for cell in cells.itertuples())])
    publish("figure8", ["cells", *study["policy"].unique()], rows)


def downstream() -> None:
    """The flow time that `rhcr-downstream` saves against `rhcr`."""
    study = runs.study("downstream")
    rows = []
    for (system, gaps), cells in study.groupby(["system", "gaps"], sort=False):
        gains = [f"{100 * cell.gain:.2f} ± {100 * (cell.high - cell.gain):.2f}" for cell in cells.itertuples()]
        rows.append([system, gaps, *gains])
    publish("downstream", ["system", "gaps", *(f"traffic {level}" for level in study["traffic"].unique())], rows)


def line() -> None:
    """How much of what looking ahead saves at the furnace is left after the serial machine."""
    study = runs.study("line")
    rows = []
    for row in study[study["policy"].isin(["nach", "rhcr", "planner"])].itertuples():
        saved = f"{row.saved_overall:.1f} ± {row.high - row.saved_overall:.1f}"
        survives = f"{row.saved_overall / row.saved_at_furnace:.0%}"
        rows.append([f"`{row.scenario}`", row.policy, f"{row.saved_at_furnace:.1f}", saved, survives])
    publish("line", ["scenario", "policy", "saved at the furnace", "saved in flow time", "survives"], rows)


def flow_time() -> None:
    """The flow time that the default training run saves, in the scenarios that go on after the furnace."""
    rows = []
    for name in ("batch-serial", "reentrant"):
        saving = _last_policy(runs.trained(name, "imitation").results).versus_best_rule.flow_time
        rows.append([f"`{name}`", _percent_with_margin(saving.gain, saving.gain_ci95)])
    publish("flow_time", ["scenario", "flow time saved, %"], rows)


def speed() -> None:
    """The measurements of `speed.py`."""
    if not runs.SPEED_FILE.exists():
        print(f"speed: skipped; first run benchmarks/speed.py --json {runs.SPEED_FILE}")
        return
    rows = [[row["what"], row["beside"], row["result"]] for row in runs.speeds()]
    publish("speed", ["what", "beside", "result"], rows)


def suite_1() -> None:
    """The entries that ship with suite 1, and the tables and picture that show them."""
    _write_shipped_entries(1)
    _publish_shipped_entries(1)


def suite_2() -> None:
    """Likewise for suite 2, which also gives the README its table."""
    _write_shipped_entries(2)
    _publish_shipped_entries(2)
    _publish_headline()


def _write_shipped_entries(suite: int) -> None:
    tasks = list(furnace_gym.suite_tasks(suite))
    entries = {}
    for name in (*SUITE_RULES[suite], *LEARNERS, "pretrained", "planner"):
        seeds = range(TRAINING_SEEDS[suite] if name in LEARNERS else 1)
        entries[name] = _entry(name, tasks, seeds).to_json()
    references = {task: runs.suite_reference(task, SUITE_RULES[suite]).to_json() for task in tasks}
    text = json.dumps({"suite": suite, "tasks": references, "entries": entries})
    a_line_for_each_list = re.sub(r'(\]|\}), "', '\\1,\n"', text)
    leaderboard_file(suite).write_text(a_line_for_each_list + "\n")


def _entry(name: str, tasks: Sequence[str], seeds: range) -> Entry:
    measured = {(task, seed): runs.suite_costs(task, name, seed) for task in tasks for seed in seeds}
    first, *further = [{task: measured[task, seed].costs for task in tasks} for seed in seeds]
    entry = Entry(budget=_training_budget(name, list(measured.values())), costs=first)
    if further:
        entry.further_seeds = tuple(further)
    return entry


def _training_budget(entry: str, tasks: Sequence[runs.SuiteCosts]) -> str:
    if is_rule(entry):
        return "rule"
    if entry == "planner":
        return "none"
    if entry == "pretrained":
        return f"{(PRETRAINING.steps + POLISHING.steps + EXTENDING.steps) / 1e6:.0f}M labels in all"
    efforts = [effort for task in tasks for effort in task.runs]
    steps = sum(effort.steps for effort in efforts) / len(tasks)
    seconds = sum(effort.seconds for effort in efforts) / len(tasks)
    return f"{steps / 1e6:.2f}M steps, {seconds / 60:.1f} core-minutes a task"


def _publish_shipped_entries(suite: int) -> None:
    board = shipped_scores(suite)
    table = ranking_table(board)
    publish(f"leaderboard-{suite}", table.header, table.rows)

    shown = [entry for entry in board if not is_rule(entry)]
    has_bounds = any(task.lower_bound for task in shipped(suite).tasks.values())
    rows = []
    for task in furnace_gym.suite_tasks(suite):
        results = [board[entry].tasks[task] for entry in shown]
        gains = [_percent_with_margin(result.gain, result.gain_ci95) for result in results]
        rows.append([f"`{task}`", results[0].best_rule, *gains])  # the rule and the bound are the same for every entry
        if has_bounds:
            bound = results[0].gain_bound
            rows[-1].append("-" if bound is None else f"{100 * bound:.1f}")
    publish(f"tasks-{suite}", ["task", "best rule", *shown, *(["proven limit"] if has_bounds else [])], rows)

    with style():
        gains_by_task(board).savefig(runs.ROOT / f"docs/suite-{suite}.png", dpi=130)


def _publish_headline() -> None:
    board = {name: entry for name, entry in shipped_scores(2).items() if not is_rule(name)}
    rows = []
    for name, entry in sorted(board.items(), key=lambda item: -item[1].score):
        gains = [task.gain for task in entry.tasks.values()]
        rows.append(
            [
                f"`{name}`",
                _percent_with_margin(entry.score, entry.score_ci95),
                f"{100 * min(gains):.1f}",
                f"{100 * max(gains):.1f}",
            ]
        )
    publish("headline", ["policy", "mean gain, %", "in its worst task", "in its best"], rows)


PARTS = (
    scenarios,
    floors,
    floor_gains,
    limits,
    chiang,
    traffic,
    teacher,
    algorithms,
    examples,
    pretrained,
    pretrained_floors,
    attack,
    attack_floors,
    attack_suite,
    fitting,
    fab_reference,
    fab,
    planner,
    figure6,
    figure8,
    downstream,
    line,
    flow_time,
    speed,
    suite_1,
    suite_2,
)


def main() -> None:
    """Run the parts that the command line names."""
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    for name in chosen:
        if name not in parts:
            parser.error(f"there is no part {name!r}; the parts are {', '.join(parts)}")
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()

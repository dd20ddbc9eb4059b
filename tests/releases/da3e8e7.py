"""A program written for release da3e8e7, which uses functions whose present forms take or give other things."""

from pathlib import Path

import furnace_gym
from furnace_gym.agents.course import Course, course_for
from furnace_gym.agents.policies import make_crew
from furnace_gym.envs.engine.policy import Brain
from furnace_gym.envs.fab.measure import run_fab
from furnace_gym.experiments import suite
from furnace_gym.experiments.area_comparison import compare_in_area, run_players
from furnace_gym.experiments.entries import entries_of, with_best_rule
from furnace_gym.experiments.fab_comparison import compare_in_fab, furnace_waits, run_crew
from furnace_gym.experiments.metrics import estimate, paired, paired_estimates, summarise
from furnace_gym.experiments.reporting import fab_text, figures, page, text

area = furnace_gym.load_scenario("four-products")
results, players, runs = compare_in_area(area, ["mbs:1", "rhcr"], 300, 2, 0, 1)
mbs = results["policies"]["mbs:1"]
assert summarise(area, runs["mbs:1"]) | {"versus_best_rule": paired(area, runs["mbs:1"], runs["rhcr"])} == mbs
costs = [{"x_": estimate(area, runs[name], "cost")} for name in ("mbs:1", "rhcr")]
assert paired_estimates(*costs)["x_gain"] == mbs["versus_best_rule"]["gain"]
((run, schedule),) = run_players(area, {"it": players["rhcr"]}, [0], 100, 1)["it"]
assert run.lots == 100 and schedule is None

assert text.finding(results).startswith("The best rule is rhcr") and text.challenger(results) is None
assert text.comparison_text(results) == text.joined(
    text.setting(results), text.tables(results), [*text.remarks(results), text.finding(results)]
)
assert text.is_sound(mbs) and text.policy_remarks(results) == text.floor_finding(results) == []
assert text.policy_table(results, "", {"lots": lambda each: str(each["lots"])}).rows[0] == ["mbs:1", "600"]
pictures = [figures.waits(results), figures.product_waits(results, ["rhcr"]), figures.suite_gains(suite.leaderboard())]
page.write_page(Path("old.html"), Path("old"), [page.Picture("a", "A", "", pictures[0])], title="t", finding="Found")
assert "<h1>Found</h1>" in Path("old.html").read_text()

assert with_best_rule(entries_of("planner"), lambda name: False, lambda names: "nach")[1:] == ("nach", ["nach"])
assert suite.leaderboard_table(suite.leaderboard()).rows[0][0] == "planner"
assert isinstance(players["rhcr"].brain, Brain) and players["rhcr"].brain.settings.tolist() == [0]
assert course_for(area).lesson(0) is area
assert Course(scenario=None, lesson=str, validation=[], validation_lots=1).lesson(7) == "7"

fab = furnace_gym.load_fab("small-fab")
results, crews, runs = compare_in_fab(fab, ["testbed"], 20, None, 2, 0, 1)
assert crews == {"testbed": make_crew("testbed", fab)}
assert fab_text.comparison_text(results).startswith(fab_text.setting(results))
assert fab_text.change(results["policies"]["testbed"]["versus_best_rule"], "flow_time_") == "+0.00 ± 0.00"
assert furnace_waits(fab, run_crew(fab, {}, [3], 20, 10, 1)) == furnace_waits(
    fab, [run_fab(fab, crew={}, seed=3, days=20, warm_up=10)]
)
assert len(suite.measure(fab, suite.player_for(fab, "testbed"), 1)[0]) == 10

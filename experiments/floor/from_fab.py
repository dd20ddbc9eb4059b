"""Files from a simulated fab, of the kinds that a real floor would give."""

from pathlib import Path

from furnace_gym.agents.policies.making import policies_by_group
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import save_scenario
from furnace_gym.envs.engine.seeds import MAX_SEED
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.envs.fab.history import RECORDED_DAYS, lot_history
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.errors import whole_number
from furnace_gym.envs.reading.files import write_csv
from furnace_gym.experiments.floor.from_history import log_beside


def write_history(fab: Fab, out: Path, policy: str | None = None, days: float = RECORDED_DAYS, seed: int = 0) -> None:
    """Run the fab, by default under its own rule, and write a row for each step of each lot."""
    whole_number("seed", seed, 0, MAX_SEED)
    policies = policies_by_group(policy or TESTBED, fab)
    write_csv(out, lot_history(fab, policies, seed, days))


def write_group(fab: Fab, out: Path, group_name: str) -> None:
    """Write one furnace group as a scenario file, with its arrivals and forecasts in a log beside it."""
    group = fab.group_named(group_name)
    area = survey(fab).areas[group]
    keys = dict(area)
    keys["arrivals"] = area.arrivals.replace(log=log_beside(out).name, log_unit="min")
    remark = f"{group} of {fab.name}, with the arrivals and forecasts of a run under the fab's own rule."
    save_scenario(out, Scenario.of(keys, group, area.log), [remark])

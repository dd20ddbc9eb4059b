"""Scenario files for the diffusion groups of an SMT2020 data set."""

from pathlib import Path

from furnace_gym.envs.area.scenario_files import commented
from furnace_gym.envs.area.smt2020 import CITATION, import_smt2020, smt2020_groups
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.experiments.reporting.formatting import Table


def list_groups(folder: Path) -> tuple[Table, list[str]]:
    """A table of the data set's diffusion groups, and a sentence for each that does not import."""
    rows = []
    problems = []
    for group in smt2020_groups(folder):
        try:
            area, _ = import_smt2020(folder, group)
            rows.append([group, str(area.furnaces), str(len(area.products)), f"{area.traffic_intensity:.3f}"])
        except InputError as error:
            rows.append([group, "-", "-", "-"])
            problems.append(f"{group} does not import: {error}")
    return Table("", ["group", "furnaces", "products", "traffic"], rows), problems


def group_as_toml(folder: Path, group: str) -> tuple[str, str]:
    """The text of a group's scenario file, and its opening remarks: its source, and what was left out."""
    scenario, left_out = import_smt2020(folder, group)
    remarks = [f"{scenario.name} of the {CITATION}.", "Left out:", *(f"- {note}" for note in left_out)]
    return commented(scenario, remarks), "\n".join(remarks)

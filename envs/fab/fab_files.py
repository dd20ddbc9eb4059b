"""Reading an SMT2020 folder whole. A value that the simulator does not support is refused by file and line."""

import os
from pathlib import Path

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import ScenarioLike, load_scenario
from furnace_gym.envs.area.smt2020_rows import Row, by_name, rows_of
from furnace_gym.envs.fab.calendar_files import read_calendars
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.order_files import read_orders
from furnace_gym.envs.fab.route_files import Route, read_route
from furnace_gym.envs.fab.tool_files import number_groups, read_groups, read_setups, read_transport
from furnace_gym.envs.reading.errors import InputError

SMALL_FAB = "small-fab"
FabLike = Fab | str | os.PathLike[str]


def load_fab(fab: FabLike = SMALL_FAB, load: float | None = None) -> Fab:
    """Read an SMT2020 folder, or the built-in `small-fab`. `load` scales its releases."""
    if not isinstance(fab, Fab):
        fab = _find_and_read(fab)
    return fab if load is None else fab.with_load(load)


def load_scenario_or_fab(subject: ScenarioLike | Fab) -> Scenario | Fab:
    """What a policy is to run: a fab if this is one, or its built-in name; otherwise a scenario."""
    if isinstance(subject, Fab):
        return subject
    return load_fab() if subject == SMALL_FAB else load_scenario(subject)


def _find_and_read(name: object) -> Fab:
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a fab is a folder, {SMALL_FAB!r} or a Fab, not {type(name).__name__}")
    is_built_in = name == SMALL_FAB
    folder = Path(__file__).with_name(SMALL_FAB) if is_built_in else Path(name)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give one SMT2020 data set, or {SMALL_FAB}")
    return _read(folder, source=SMALL_FAB if is_built_in else str(folder.resolve()))


def _read(folder: Path, source: str) -> Fab:
    tools, groups, locations = read_groups(folder)
    part_rows = rows_of(folder, "part.txt", "PART ROUTEFILE", "ROUTE PARTGRP PARTFAM", strict=True)
    parts = by_name(part_rows, "PART")
    order_rows, orders = read_orders(folder)
    part_of = {row: row.lookup("PART", parts, "part.txt") for row in order_rows}

    setup_numbers: dict[str, int] = {}
    routes = _read_routes(folder, part_of, tools, groups, setup_numbers)
    for order, row in zip(orders, order_rows, strict=True):
        file = part_of[row]["ROUTEFILE"]
        order["step"] = _first_step(row, order["initial"], routes[file], file)
    steps = np.concatenate([route.steps for route in routes.values()])
    number_groups(groups, steps)

    tool_rows = list(tools.values())
    calendars = read_calendars(folder, tool_rows)
    setups, min_runs = read_setups(folder, setup_numbers, tool_rows)
    return Fab(
        name=folder.resolve().name,
        source=source,
        group_names=tuple(row["STNFAM"] for row in tool_rows),
        step_names=tuple(name for route in routes.values() for name in route.names),
        lot_types=tuple(row["LOT"] for row in order_rows),
        groups=groups,
        steps=steps,
        orders=orders,
        calendars=calendars,
        setups=setups,
        min_runs=min_runs,
        transport=read_transport(folder, locations),
    )


def _read_routes(
    folder: Path, part_of: dict[Row, Row], tools: dict[str, Row], groups: np.ndarray, setup_numbers: dict[str, int]
) -> dict[str, Route]:
    """The routes that the orders use, by file. `part_of` has each order's row of part.txt."""
    routes: dict[str, Route] = {}
    steps_so_far = 0
    for part in part_of.values():
        file = part["ROUTEFILE"]
        if file not in routes:
            orders = [order for order, its_part in part_of.items() if its_part["ROUTEFILE"] == file]
            routes[file] = read_route(folder, part, orders, tools, groups, setup_numbers, steps_so_far)
            steps_so_far += len(routes[file].steps)
    return routes


def _first_step(order: Row, is_initial: bool, route: Route, file: str) -> int:
    """Where an order's lots begin: at the start of the route, unless they are in the fab already."""
    if not is_initial:
        return min(route.indices.values())
    if order.number("CURSTEP") not in route.indices:
        raise order.error(f"CURSTEP {order['CURSTEP']} is not a step of {file}")
    return route.indices[order.number("CURSTEP")]

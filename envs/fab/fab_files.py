"""Reading an SMT2020 folder whole. A value that the simulator does not support is refused by file and line."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import ScenarioLike, load_scenario
from furnace_gym.envs.area.smt2020_files import check_files, family_of, model_folder, table_rows
from furnace_gym.envs.area.smt2020_orders import alike_rows, is_initial
from furnace_gym.envs.area.smt2020_rows import Row, by_name
from furnace_gym.envs.fab.batch_files import FamilyStep, share_batches
from furnace_gym.envs.fab.calendar_files import read_calendars
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.left_out import LeftOutWarning, left_out
from furnace_gym.envs.fab.order_files import lot_types, read_orders
from furnace_gym.envs.fab.route_files import Route, read_route, step_rows
from furnace_gym.envs.fab.tool_files import ToolGroups, number_groups, read_groups, read_setups, read_transport
from furnace_gym.envs.reading.errors import InputError

SMALL_FAB = "small-fab"
FabLike = Fab | str | os.PathLike[str]


class _OrderedRoute(NamedTuple):
    """A route, and what takes it."""

    rows: list[Row]  # of its steps
    parts: list[Row]
    orders: list[Row]  # one of each kind


def load_fab(
    fab: FabLike = SMALL_FAB,
    load: float | None = None,
    *,
    min_batch: int | None = None,
    batch_cost: float | None = None,
    hot_weight: float | None = None,
) -> Fab:
    """Read a fab. A warning says what is left out of its files, if anything.

    Args:
        fab: an SMT2020 model folder or its .asd folder, the built-in `small-fab`, or a Fab.
        load: scales its releases.
        min_batch: the minimum batch of every furnace step, in lots. `testbed` keeps the files' own.
        batch_cost: the cost of each furnace batch, in minutes of one lot's waiting.
        hot_weight: how many times a hot lot's waiting counts.
    """
    if not isinstance(fab, Fab):
        fab = _find_and_read(fab)
    if load is not None:
        fab = fab.with_load(load)
    return fab.with_batching(min_batch, batch_cost, hot_weight)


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
    folder = model_folder(folder)
    check_files(folder)
    return _read(folder, source=SMALL_FAB if is_built_in else str(folder.resolve()))


def _read(folder: Path, source: str) -> Fab:
    tools = read_groups(folder)
    groups = tools.groups
    order_rows, orders = read_orders(folder)
    if not orders["reserves"].any():  # so that such a fab has the digest that its run folders hold
        groups["takes_reservations"] = False

    order_kinds, kind_of_order = alike_rows(order_rows, "PART PIECES CURSTEP")
    ordered_routes = _ordered_routes(folder, order_kinds)
    setup_numbers: dict[str, int] = {}
    routes: list[Route] = []
    first_steps: dict[Row, int] = {}
    for each in ordered_routes:
        steps_so_far = sum(len(route.steps) for route in routes)
        routes.append(read_route(folder, each.parts[0], each.orders, tools.rows, groups, setup_numbers, steps_so_far))
        first_steps |= {order: _first_step(order, routes[-1], each.parts[0]) for order in each.orders}
    orders["step"] = np.array([first_steps[order] for order in order_kinds])[kind_of_order]
    steps = np.concatenate([route.steps for route in routes])
    share_batches(steps, _family_steps(ordered_routes, tools))
    number_groups(groups, steps)

    tool_rows = list(tools.rows.values())
    setups = read_setups(folder, setup_numbers, tool_rows)
    types = lot_types(order_rows)
    fab = Fab(
        name=folder.resolve().name.removesuffix(".asd"),
        source=source,
        group_names=tuple(row["STNFAM"] for row in tool_rows),
        step_names=tuple(name for route in routes for name in route.names),
        lot_types=types,
        order_names=tuple(row["ORDER"] or lot_type for row, lot_type in zip(order_rows, types, strict=True)),
        groups=groups,
        steps=steps,
        orders=orders,
        calendars=read_calendars(folder, tool_rows),
        setups=setups.times,
        setup_shapes=setups.shapes,
        min_runs=setups.min_runs,
        transport=read_transport(folder, tools.locations),
    )
    first_release = order_rows[np.argmin(np.where(orders["initial"], np.inf, orders["start"]))]
    omissions = left_out(folder, {each.parts[0]["ROUTEFILE"] for each in ordered_routes}, first_release)
    if omissions:
        warnings.warn(f"left out of {fab.name}: {'; '.join(omissions)}", LeftOutWarning, stacklevel=1)
    return fab


def _ordered_routes(folder: Path, orders: list[Row]) -> list[_OrderedRoute]:
    """The routes that these orders use."""
    parts = by_name(table_rows(folder, "part.txt", "PART ROUTEFILE", "ROUTE PARTGRP PARTFAM", strict=True), "PART")
    orders_by_part: dict[Row, list[Row]] = {}
    for order in orders:
        orders_by_part.setdefault(order.lookup("PART", parts, "part.txt"), []).append(order)
    routes: dict[tuple[Path, int], _OrderedRoute] = {}  # by the file and the row in which they begin
    for part, its_orders in orders_by_part.items():
        rows = step_rows(folder, part)
        route = routes.setdefault((rows[0].table.path, rows[0].index), _OrderedRoute(rows, [], []))
        route.parts.append(part)
        route.orders.extend(its_orders)
    return list(routes.values())


def _first_step(order: Row, route: Route, part: Row) -> int:
    """Where an order's lots begin: at the start of the route, unless they are in the fab already."""
    if not is_initial(order):
        return min(route.indices.values())
    if order.name("CURSTEP") not in route.indices:
        raise order.error(f"CURSTEP {order['CURSTEP']} is not a step of {part['ROUTEFILE']}")
    return route.indices[order.name("CURSTEP")]


def _family_steps(routes: list[_OrderedRoute], tools: ToolGroups) -> Iterator[FamilyStep]:
    """The steps on the furnaces that batch by part family, in order."""
    first = 0
    for route in routes:
        family, *other_families = {family_of(part) for part in route.parts}
        lot_sizes = {order.number("PIECES") for order in route.orders}
        for index, row in enumerate(route.rows, first):
            batches_by_family = row.lookup("STNFAM", tools.by_family, "tool.txt")
            if batches_by_family and row.means("PTPER", "per_batch"):
                if other_families:
                    raise route.parts[-1].error("parts on one route need one PARTFAM, since furnaces batch by it")
                yield FamilyStep(index, row, family, lot_sizes)
        first += len(route.rows)

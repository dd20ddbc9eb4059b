"""The baselines by name. To add a rule, write its file and give it a line here."""

from collections.abc import Callable

from furnace_gym.baselines.batc import batc
from furnace_gym.baselines.batcs import batcs
from furnace_gym.baselines.dbh import dbh
from furnace_gym.baselines.index import index
from furnace_gym.baselines.mbs import mbs
from furnace_gym.baselines.mcr import mcr
from furnace_gym.baselines.nach import nach
from furnace_gym.baselines.planner.policy import planner
from furnace_gym.baselines.rhcr import rhcr, rhcr_downstream
from furnace_gym.baselines.tuning.best_mbs import best_mbs
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.reading.errors import InputError

# Each makes the policy for a scenario.
RULES: dict[str, Callable[[Scenario], CompiledPolicy]] = {
    "mbs": best_mbs,
    "dbh": dbh,
    "nach": nach,
    "mcr": mcr,
    "rhcr": rhcr,
    "rhcr-downstream": rhcr_downstream,
}
FAB_RULES = [name for name in RULES if name != "rhcr-downstream"]  # a fab's groups have no serial machine
# Those that heed queue-time limits or what a real floor adds. They run anywhere.
FLOOR_RULES: dict[str, Callable[[Scenario], CompiledPolicy]] = {"batc": batc, "batcs": batcs, "index": index}
LOOK_AHEAD_RULES = ("nach", "rhcr", "index")  # the others are seldom better, and each takes time to tune
BASELINES = {**RULES, **FLOOR_RULES, "planner": planner}
# Those that may be named as `name:number`: a threshold, a lookahead, and an effort.
WITH_NUMBER: dict[str, Callable[[Scenario, int], CompiledPolicy]] = {"mbs": mbs, "dbh": dbh, "planner": planner}
_MOST_DIGITS = 6


def published_rules(scenario: Scenario) -> list[str]:
    """The review's rules that apply: `rhcr-downstream` differs from `rhcr` only with a serial machine."""
    return [name for name in RULES if name != "rhcr-downstream" or scenario.has_serial]


def rules_for(scenario: Scenario) -> list[str]:
    """The rules that a policy has to beat: the review's; and all, if more than plain waiting counts."""
    has_limits = any(product.max_wait is not None for product in scenario.products)
    if has_limits or scenario.is_floor or scenario.objective:
        return [*published_rules(scenario), *FLOOR_RULES]
    return published_rules(scenario)


def rules_for_fab(fab: Fab) -> list[str]:
    """Likewise in a fab."""
    return [*FAB_RULES, *FLOOR_RULES] if fab.is_floor else FAB_RULES


def is_rule(name: str) -> bool:
    """Whether a policy name, with or without a number, stands for one of the rules."""
    base, _, _ = name.partition(":")
    return base in RULES or base in FLOOR_RULES


def baseline_maker(name: str) -> Callable[[Scenario], CompiledPolicy] | None:
    """What builds the baseline `name` or `name:number`, or None if there is no such baseline."""
    base, colon, number = name.partition(":")
    if base not in BASELINES or not colon:
        return BASELINES.get(name)
    if base not in WITH_NUMBER:
        raise InputError(f"policy {name!r}: {base} takes no number")
    least = 0 if base == "dbh" else 1  # DBH may look no lots ahead
    if not (number.isdecimal() and len(number) <= _MOST_DIGITS and int(number) >= least):
        raise InputError(f"policy {name!r}: the part after the colon must be a positive whole number, as in {base}:2")
    return lambda scenario: WITH_NUMBER[base](scenario, int(number))

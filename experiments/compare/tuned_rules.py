"""Rules that are tuned on a user's objective. Other policies are made as they always are."""

from dataclasses import replace

from furnace_gym.agents.policies.making import PolicySource
from furnace_gym.envs.area.objective import Objective
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import CompiledPolicy, Policy


def tuned_on(objective: Objective | None, source: PolicySource) -> PolicySource:
    """The same source, unless it is a rule and there is an objective."""
    if objective is None or not source.is_rule:
        return source

    def make(scenario: Scenario) -> Policy:
        rule = source.make(scenario.with_objective(objective))
        assert isinstance(rule, CompiledPolicy)
        # Otherwise `make_policy` would see another scenario, and tune the rule again without the objective.
        rule.scenario = scenario
        return rule

    return replace(source, make=make)

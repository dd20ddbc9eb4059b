"""Why a policy advises as it does: what it expects each action to cost beyond the best."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from furnace_gym.agents.policies.prices import network_prices
from furnace_gym.baselines.planner.prices import planner_prices
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.reading import ObservationReader
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.policy import Policy, is_compiled
from furnace_gym.envs.reading.names import printable
from furnace_gym.experiments.reporting.formatting import number
from furnace_gym.experiments.results.records import Record

Estimator = Literal["planner", "network"]

_HEADINGS = {
    "planner": "Expected extra cost of each action, from the planner's search:",
    "network": "Expected extra cost of each action, as the network estimates it (a rough guide; nothing is simulated):",
}
_WITHIN_NOISE = "The planner leaves its rule's action only for a saving that is clear."


class Option(Record):
    """An action that was weighed."""

    action: int
    product: str | None  # None for waiting
    extra_cost: float  # beyond the cheapest option's, in the scenario's units of cost


class Choice(Record):
    """One decision, about one idle furnace."""

    tube: str | None  # None where the furnaces are not told apart
    action: int  # that was taken
    estimated_by: Estimator
    options: list[Option]  # the cheapest first


class ExplainedPolicy:
    """Acts as a policy does, and keeps the `choices` for which that can price the actions."""

    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        self.scenario = scenario
        self.policy = policy
        self.choices: list[Choice] = []

    def act(self, observation: dict[str, np.ndarray], /) -> int:
        """The policy's action."""
        action = self.policy.act(observation)
        if not is_compiled(self.policy):
            return action
        obs = ObservationReader(self.scenario, self.policy.shop)(observation)
        estimator: Estimator = "planner"
        prices = planner_prices(self.policy, obs)
        if prices is None:
            estimator = "network"
            prices = network_prices(self.policy, obs)
        if prices is not None:
            options = self._options(prices)
            self.choices.append(
                Choice(tube=self._tube(observation), action=action, estimated_by=estimator, options=options)
            )
        return action

    def _tube(self, observation: Mapping[str, np.ndarray]) -> str | None:
        if "offered" not in observation:
            return None
        return self.scenario.tube_names[observation["offered"][0]]

    def _options(self, prices: np.ndarray) -> list[Option]:
        options = []
        for action in np.argsort(prices, kind="stable").tolist():
            if np.isfinite(prices[action]):
                product = None if action == WAIT else self.scenario.names[action - 1]
                options.append(Option(action=action, product=product, extra_cost=float(prices[action])))
        return options


def choices_in_words(choices: list[Choice]) -> str:
    """A heading, and a line for each choice."""
    lines = [_HEADINGS[choices[0].estimated_by]]
    for place, choice in enumerate(choices, start=1):
        subject = choice.tube or f"choice {place}"
        options = ", ".join(_option_in_words(option, choice) for option in choice.options)
        lines.append(printable(f"  {subject}: {options}"))
    if any(_passes_over_a_saving(choice) for choice in choices):
        lines.append(_WITHIN_NOISE)
    return "\n".join(lines)


def _option_in_words(option: Option, choice: Choice) -> str:
    name = "wait" if option.product is None else f"load {option.product}"
    cost = number(option.extra_cost, like=10 * choice.options[-1].extra_cost)  # about three digits of the dearest
    mark = " (chosen)" if option.action == choice.action else ""
    return f"{name} +{cost}{mark}"


def _passes_over_a_saving(choice: Choice) -> bool:
    return any(option.action == choice.action and option.extra_cost > 0 for option in choice.options)

"""The Gymnasium envs."""

from dataclasses import dataclass
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from furnace_gym.envs.arguments import Arguments
from furnace_gym.envs.engine.policy import checked_action
from furnace_gym.envs.engine.simulator import RESTART
from furnace_gym.envs.engine.state import FINISHED, TRUNCATED
from furnace_gym.envs.episodes import RENDER_MODES, checked_render_mode
from furnace_gym.envs.render import frame_of


@dataclass(eq=False, repr=False)
class FurnaceEnv(Arguments, gym.Env[Any, Any]):
    """`Furnace-v0`: start a partial batch now, or wait for lots that are predicted to come?

    A step runs from one decision to the next. A decision is needed when a furnace is free and a batch could start.

    **Observation.** A dict, in the scenario's units:

    - `queue` (products): lots waiting.
    - `forecast` (products x lookahead): the earliest predicted times from now of lots that have not come, sorted.
      An overdue lot shows 0, and infinity pads a row when no more lots are known.
    - `oldest` (products): how long the first lot of each queue has waited.
    - `arrived` (products): 1 for the products whose arrival prompted this decision; all 0 if a furnace did.
    - `furnace_free` (furnaces): the expected time until each is free, sorted; 0 for an idle one.
    - `serial_backlog` (1): the time that the serial machine needs for the lots now at it.
    - `action_mask` (products + 1): 1 for each legal action.

    **Action.** 0 waits for the next arrival or free furnace; j + 1 loads as many lots of product j as fit.
    An illegal action is replaced by the legal load with the least process time per lot (weighted by holding cost),
    and counted in `info["illegal_actions"]`. An action outside the space raises ValueError.

    **Reward.** Minus the holding cost, and any cost of queue-time violations, since the last step.

    **End.** Truncated at simulated time `horizon`. A replayed log terminates when its last lot is done.

    **Info.** `action_mask`, `time`, the step's `cost`, and `illegal_actions` so far in the episode.

    **Arguments.** Those of `arguments.Arguments`, and `render_mode`.

    >>> env = FurnaceEnv("single-product")
    >>> obs, info = env.reset(seed=0)
    >>> obs["queue"].tolist(), info["action_mask"].tolist()
    ([1], [1, 1])
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    flat: ClassVar[bool] = False
    finite: ClassVar[bool] = False
    render_mode: str | None = None
    random_start: bool = False

    def __post_init__(self) -> None:
        checked_render_mode(self.render_mode)
        self.simulator = self._open(1, self.flat, self.finite)
        self.observation_space = self.simulator.observation_space
        self.action_space = self.simulator.action_space
        self._actions = len(self.scenario.products) + 1
        self._command = np.zeros(1, np.int64)
        self._views: dict[str, np.ndarray] = {}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode with an empty area. Without a seed, it is the next episode of the last seed."""
        self._change(options)
        super().reset(seed=seed)
        self._switch()
        self.simulator.begin([seed], self.np_random)
        obs, _, _, _, info = self._run(RESTART)
        self._note_scenario()
        return obs, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply an action and run to the next decision."""
        if not self.simulator.started:
            raise gym.error.ResetNeeded("call reset() before step()")
        return self._run(checked_action(action, self._actions))

    def _run(self, command: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulator = self.simulator
        self._command[0] = command
        simulator.step(self._command)
        cost, elapsed, time, status, illegal = simulator.outcomes.item()
        obs = simulator.observe()[0] if self.flat else self._plain()
        info = {"action_mask": simulator.masks[0].copy(), "time": time, "cost": cost, "illegal_actions": illegal}
        return obs, simulator.reward(cost, elapsed), status == FINISHED, status == TRUNCATED, info

    def _plain(self) -> dict[str, np.ndarray]:
        part = self.simulator.part(0)[0]
        if not self._views or self._views["queue"].base is not part.observations.queue:  # copied, or a new scenario
            self._views = {key: array[0] for key, array in part.observations._asdict().items()}
        return part.presenter.plain(self._views)

    def action_masks(self) -> np.ndarray:
        """True for each legal action."""
        return self.simulator.masks[0].astype(bool)

    def render(self) -> Any:
        """The queues, forecasts and furnaces as text or as a picture."""
        return frame_of(self.simulator, 0, self.render_mode)


# Some libraries know a Gymnasium env only by its direct bases, so the next classes name gym.Env again.
class FurnaceFiniteEnv(FurnaceEnv, gym.Env[Any, Any]):
    """`Furnace-v1`: `Furnace-v0` with observations that any network can take.

    A forecast is padded with, and cut off at, 100 times the longest process time, in place of infinity. Its width does
    not depend on the traffic. Every key is a Box.
    """

    finite = True


class FurnaceFlatEnv(FurnaceEnv, gym.Env[Any, Any]):
    """`FurnaceFlat-v0`: the process of `Furnace-v0`, ready for any learner.

    The observation is a Box of features in [0, 1] (see `features`), and the reward is a `RelativeReward`.
    """

    flat = True

"""The Gymnasium envs. Their docstrings are their specification."""

import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self, cast

import gymnasium as gym
import numpy as np

from furnace_gym.envs.arguments import Arguments
from furnace_gym.envs.engine.policy import checked_action
from furnace_gym.envs.engine.simulator import RESTART
from furnace_gym.envs.engine.state import FINISHED, TRUNCATED
from furnace_gym.envs.episodes import RENDER_MODES, RESET_FIRST, checked_render_mode
from furnace_gym.envs.presenter import EnvObservation
from furnace_gym.envs.reading.errors import whole_number
from furnace_gym.envs.render import Frame, frame_of

Action = int | np.integer
Info = dict[str, Any]  # as Gymnasium types it; wrappers add keys of their own
_MAX_FORK_SEED = 2**64 - 1


@dataclass(eq=False, repr=False)
class FurnaceEnv(Arguments, gym.Env[EnvObservation, Action]):
    """`Furnace-v0`: start a partial batch now, or wait for lots that are predicted to come?

    Lots of several products queue for furnaces. A furnace runs one batch at a time, of lots of one product, and takes
    as long for a partial batch as for a full one. A step runs from one decision to the next. A decision is needed when
    a furnace is free and a batch could start.

    **Observation.** A dict of arrays. Times are in the scenario's unit, and forecasts count from now.

    | key | shape | meaning |
    | --- | --- | --- |
    | `queue` | products | The lots waiting. |
    | `forecast` | products x lookahead | The earliest predicted times of lots that have not come, sorted. |
    | `oldest` | products | How long the first lot of each queue has waited. |
    | `arrived` | products | 1 for the products whose arrival prompted this decision; all 0 if a furnace did. |
    | `furnace_free` | furnaces | The expected time until each is free, sorted; 0 for an idle one. |
    | `serial_backlog` | 1 | The time that the serial machine, after the furnaces, needs for the lots now at it. |
    | `action_mask` | products + 1 | 1 for each legal action. |

    In `forecast`, an overdue lot shows 0, and infinity pads a row when no more lots are known.

    **Actions.** `Discrete(products + 1)`.

    | action | meaning |
    | --- | --- |
    | 0 | Wait for the next arrival or free furnace. |
    | j + 1 | Load as many lots of product j as fit. Products count from 0. |

    An illegal action is replaced by the legal load with the least process time per lot (weighted by holding cost),
    and counted in `info["illegal_actions"]`. An action outside the space raises ValueError.

    **Reward.** Minus the holding cost, and any cost of queue-time violations and of batches, since the last step.

    **End.** Truncated at simulated time `horizon`. A replayed log terminates when its last lot is done.

    **Info.**

    | key | meaning |
    | --- | --- |
    | `action_mask` | 1 for each legal action. |
    | `time` | The simulated time. |
    | `cost` | The step's cost. |
    | `illegal_actions` | Their number so far in the episode. |

    **Real floors.** A scenario may have timeouts and a cost for each batch. One with setups, tubes that differ, weights
    or due dates is refused, since this observation cannot show them: use `Furnace-v2`.

    **Changing the arguments.** Give any but `render_mode` and `max_products` as `options` to `reset`, or assign it to
    the env. It holds from the next episode on. A new `scenario` drops all that overrode the old one.

    Args:
        scenario: a built-in name, a TOML path, a Scenario, or a function from a seed to one, for each episode.
        traffic: overrides the scenario's traffic intensity.
        error: overrides the scenario's forecast error.
        horizon: the simulated time at which an episode is truncated; by default 200 mean process times, or the whole
            log.
        queue_limit: also truncate when more lots than this are queued. Use it for training only.
        render_mode: `"ansi"` for text, or `"rgb_array"` for a picture.
        random_start: start each replay of a log at a random row.
        arrivals: a log to replay, as `load_scenario` takes it.
        min_batch: overrides that of every product.
        batch_cost: overrides that of every product.
        max_products: in a flat env, pad the features and the actions to those of so many products.

    Examples:
        >>> env = FurnaceEnv("single-product")
        >>> obs, info = env.reset(seed=0)
        >>> obs["queue"].tolist(), info["action_mask"].tolist()
        ([1], [1, 1])
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    flat: ClassVar[bool] = False
    finite: ClassVar[bool] = False
    as_floor: ClassVar[bool] = False
    render_mode: str | None = None
    random_start: bool = False

    def __post_init__(self) -> None:
        checked_render_mode(self.render_mode)
        self._make_simulator(
            1, flat=self.flat, finite=self.finite, as_floor=self.as_floor, random_start=self.random_start
        )
        self.observation_space = self.simulator.observation_space
        self.action_space = self.simulator.action_space
        self._action_count = int(self.simulator.action_space.n)
        self._command = np.zeros(1, np.int64)  # the simulator takes an array, with an entry for each copy
        self._views: dict[str, np.ndarray] = {}  # of the simulator's observation, without the axis of copies

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[EnvObservation, Info]:
        """Start an episode with an empty area. Without a seed, it is the next episode of the last seed."""
        self._prepare_change(options)
        super().reset(seed=seed)
        self._command[0] = RESTART
        self._restart(self._command, [seed], self.np_random)
        obs, _, _, _, info = self._step_result()
        return obs, info

    def step(self, action: Action) -> tuple[EnvObservation, float, bool, bool, Info]:
        """Apply an action and run to the next decision."""
        if not self.simulator.started:
            raise gym.error.ResetNeeded(RESET_FIRST)
        self._command[0] = checked_action(action, self._action_count)
        self.simulator.step(self._command)
        return self._step_result()

    def _step_result(self) -> tuple[EnvObservation, float, bool, bool, Info]:
        simulator = self.simulator
        cost, elapsed, time, status, illegal = simulator.outcomes.item()
        reward = simulator.reward(cost, elapsed)
        terminated = status == FINISHED
        truncated = status == TRUNCATED
        info = {"action_mask": simulator.masks[0].copy(), "time": time, "cost": cost, "illegal_actions": illegal}
        return self._observe(), reward, terminated, truncated, info

    def _observe(self) -> EnvObservation:
        episodes, _ = self.simulator.part(0)
        arrays = episodes.observations
        if self.flat:
            return cast(np.ndarray, episodes.presenter.show(arrays))[0]
        # The views are kept to save time. They go stale when the env is copied or gets a new scenario.
        if not self._views or self._views["queue"].base is not arrays.queue:
            self._views = {key: array[0] for key, array in arrays._asdict().items()}
        return episodes.presenter.plain(self._views)

    def action_masks(self) -> np.ndarray:
        """True for each legal action."""
        return self.simulator.masks[0].astype(bool)

    def fork(self, seed: int) -> Self:
        """A copy of the env whose future is drawn afresh, given what has been observed. Use it for search.

        The lots in the forecast keep their predictions, weights and classes. Their true arrival times, all later lots,
        the ends of batches and repairs, and the next failures are new. Forks with one seed meet the same future.
        A deep copy, in contrast, meets the true one.

        Raises:
            InputError: if the scenario replays a log, has uniform gaps, or has bursts whose lots each have a forecast
                error of their own. A fair fork is not possible there.

        Examples:
            >>> env = FurnaceEnv("four-products")
            >>> obs, info = env.reset(seed=0)
            >>> next_decisions = {env.fork(seed).step(0)[4]["time"] for seed in (1, 2, 2)}
            >>> len(next_decisions)
            2
        """
        if not self.simulator.started:
            raise gym.error.ResetNeeded("call reset() before fork()")
        other = copy.copy(self)
        vars(other).update(
            simulator=self.simulator.fork(whole_number("seed", seed, 0, _MAX_FORK_SEED)),
            _next_simulator=copy.deepcopy(self._next_simulator),
            _command=self._command.copy(),
            _np_random=None,  # Gymnasium makes a new one if it is asked for
        )
        return other

    def render(self) -> Frame:
        """The queues, forecasts and furnaces as text or as a picture."""
        return frame_of(self.simulator, 0, self.render_mode)


# Some libraries know a Gymnasium env only by its direct bases, so the next classes name gym.Env again.
class FurnaceFiniteEnv(FurnaceEnv, gym.Env[EnvObservation, Action]):
    """`Furnace-v1`: `Furnace-v0` with observations that any network can take.

    **Observation.** That of `Furnace-v0`, except that every key is a Box:

    | key | difference |
    | --- | --- |
    | `forecast` | Padded with, and cut off at, 100 times the longest process time, in place of infinity. |
    | `arrived`, `action_mask` | A Box of 0 and 1, in place of a MultiBinary. |

    The forecast's width does not depend on the traffic. Actions, reward, end, info and arguments are those of
    `Furnace-v0`.
    """

    finite = True


class FurnaceFloorEnv(FurnaceEnv, gym.Env[EnvObservation, Action]):
    """`Furnace-v2`: a real floor, with setups, tubes that differ, hot lots, due dates and a cost for each batch.

    It takes any scenario. On one without those, its rewards, its ends and the keys that it shares with `Furnace-v1`
    are the same as there.

    A decision is about one idle furnace, the *offered* tube. Idle tubes are offered one at a time, the least flexible
    first. Of several that are alike, and are set up alike, only the first is offered.

    **Observation.** A dict of Boxes with finite values, whose shapes do not depend on the traffic. It has the keys of
    `Furnace-v1`, where `action_mask` is the offered tube's, and these:

    | key | shape | meaning |
    | --- | --- | --- |
    | `offered` | 1 | The number of the offered tube, in the order of `scenario.tube_names`. |
    | `capacity` | products | The most lots that it takes in a batch; 0 if it is not qualified. |
    | `setup` | products | The setup time that it would need first. |
    | `timed_out` | products | 1 if the oldest lot has waited for its product's `timeout`. |
    | `draining` | 1 | 1 if no lot is left to come. |
    | `total_weight` | products | The sum of the weights of all the queued lots. |
    | `queue_weight` | products x depth | The weights of the first lots of each queue, in loading order. |
    | `queue_due` | products x depth | The times until those lots are due; negative for a late one. |
    | `queue_age` | products x depth | How long they have waited in this queue. |
    | `forecast_weight` | products x lookahead | The weight of each lot of `forecast`. |
    | `forecast_due` | products x lookahead | The time until it is due. |
    | `tube_free` | furnaces | The expected time until each tube is free, in the order of `scenario.tube_names`. |
    | `tube_family` | furnaces | What each is set up for, or is being set up for, in `scenario.families`; or -1. |

    The depth is twice the largest capacity. A place without a lot has a weight and an age of 0. Its due time, and that
    of a lot without a due date, is the padding of `forecast`: exactly 100 times the longest process time. Real due
    times may be later than that. A due date that follows from a lot's arrival is forecast from its predicted arrival.
    `tube_family` is -1 before a tube's first batch, and always where there are no setups.

    **Actions.** `Discrete(products + 1)`.

    | action | meaning |
    | --- | --- |
    | 0 | Pass to the next idle tube that differs, or else wait for the next arrival, free tube or timeout. |
    | j + 1 | Load as many lots of product j as fit in the offered tube. They wait through any setup. |

    Lots are loaded by their apparent tardiness cost (ATC) where tardiness costs, then by the greatest weight, then by
    age. An illegal action is replaced by the legal load with the least setup and process time per weighted lot, and
    counted in `info["illegal_actions"]`. A step may take no time.

    **Reward.** Minus these costs since the last step:

    | cost | charged |
    | --- | --- |
    | weight x `holding_cost` | For each unit of time that a lot waits. |
    | weight x `tardiness_cost` | For each unit of time past its due date, until it leaves the area. |
    | `batch_cost` | When a batch is loaded. |
    | `violation_cost` | When a lot passes its `max_wait`. |

    A lot that comes after its due date is charged for that time in the step in which it comes.

    End, info and arguments are those of `Furnace-v0`.

    Examples:
        >>> env = FurnaceFloorEnv("real-floor")
        >>> obs, info = env.reset(seed=0)
        >>> obs["queue_due"].shape, obs["tube_family"].tolist()
        ((6, 12), [-1, -1, -1, -1])
    """

    finite = True
    as_floor = True


class FurnaceFlatEnv(FurnaceEnv, gym.Env[EnvObservation, Action]):
    """`FurnaceFlat-v0`: the process of `Furnace-v0`, ready for any learner.

    **Observation.** A Box of float32 features in [0, 1], free of units.

    | columns | meaning | listed in |
    | --- | --- | --- |
    | the first 28 | The area: its traffic, its furnaces, and all queues together. | `features.AreaColumn` |
    | 47 for each product | The product: its batch, its queue and its forecast. | `features.ProductColumn` |

    **Reward.** A `RelativeReward`: roughly a good rule's cost in the time that the step took, less the step's cost,
    over the typical cost between two batches. `info["cost"]` has the plain cost.

    Actions, end, info and arguments are those of `Furnace-v0`. A `holding_cost` of 0 is refused, since the features
    divide by holding costs. For that, and for real floors, use `FurnaceFlat-v1`.
    """

    flat = True


class FurnaceFlatFloorEnv(FurnaceEnv, gym.Env[EnvObservation, Action]):
    """`FurnaceFlat-v1`: the process of `Furnace-v2`, ready for any learner. It takes any scenario.

    **Observation.** A Box of float32 features in [0, 1], free of units: version 2 of the features. Each block begins
    with the columns of `FurnaceFlat-v0`, which in a plain area have the same values as there.

    | columns | meaning | listed in |
    | --- | --- | --- |
    | the first 28 | The area, as in `FurnaceFlat-v0`. | `features.AreaColumn` |
    | the next 9 | The offered tube, and whether forecasts are revised. | `floor_columns.FloorAreaColumn` |
    | 47 for each product | The product in the offered tube, as in `FurnaceFlat-v0`. | `features.ProductColumn` |
    | and 38 more | Its setups, other tubes, weights, slack and batch cost. | `floor_columns.FloorProductColumn` |

    **Reward.** That of `FurnaceFlat-v0`, from all the costs of `Furnace-v2`. `info["cost"]` has the plain cost.

    Actions, end, info and arguments are those of `Furnace-v2`.

    Examples:
        >>> env = FurnaceFlatFloorEnv("real-floor")
        >>> features, info = env.reset(seed=0)
        >>> features.shape
        (547,)
    """

    flat = True
    as_floor = True

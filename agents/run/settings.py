"""Every training setting. A TOML file given as `--settings` may override any of them.

Run folders store these keys, so they keep their names from one release to the next.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from furnace_gym.envs.engine.seeds import MAX_SEED
from furnace_gym.envs.reading.checked import Checked, NotNegative, Number, Positive, Whole
from furnace_gym.envs.reading.errors import suggest

# The names that `algo` takes, each with the description that a saved policy records.
ALGORITHMS = {
    "imitation": "imitation of the planner (DAgger)",
    "rollout": "paired rollouts, from reward alone",
    "imitation-ppo": "imitation of the planner (DAgger), then MaskablePPO",
    "ppo": "MaskablePPO from reward alone",
    "sb3-ppo": "SB3's PPO without masks",
    "a2c": "SB3's A2C without masks",
    "dqn": "SB3's DQN without masks",
}
_PLAIN_MLP_ALGORITHMS = ("sb3-ppo", "a2c", "dqn")
_MAX_RUN_SEED = MAX_SEED >> 20  # the other 20 bits of a training seed number the parts of the run

Count = Annotated[Whole, Field(ge=1, le=10**10)]
Width = Annotated[Whole, Field(ge=1, le=4096)]


class Network(Checked):
    """The sizes of the shared network."""

    width: Width = 64  # of the code of each product
    trunk: Width = 96  # of the summary of the whole area
    depth: Annotated[Whole, Field(ge=0, le=32)] = 1  # residual layers that refine the summary


class Supervised(Checked):
    """What imitation and rollouts share: learning from labelled examples.

    The network drives the simulator, and is told each action's regret: how much more it costs than the best one.
    """

    network: Network = Network()
    grow: bool = False  # whether a network that is started from grows to that width and trunk, or keeps its own
    learning_rate: Positive = 0.016  # at its peak
    weight_decay: NotNegative = 0.05
    batch_size: Count = 1024
    reuse: Positive = 3.0  # how often an example is trained on, on average
    memory: Count = 500_000  # how many of the latest examples are kept
    temperature: Positive = 1.0  # of the soft targets, in typical costs of a lot
    regret_weight: NotNegative = 3.0  # of the expected regret in the loss, by the end
    max_regret: Annotated[Number, Field(gt=0, le=10_000)] = 6.0  # regrets are capped at this, in the same unit


class Imitation(Supervised):
    """DAgger, with the planner's estimates of the costs. The keys call the planner the teacher."""

    teacher_width: Annotated[Whole, Field(ge=1, le=128)] = 2  # the plans that its beam search keeps
    teacher_depth: Annotated[Number, Field(gt=0, le=100)] = 7.0  # about how many batches it plans ahead
    teacher_futures: Annotated[Whole, Field(ge=1, le=256)] = 1  # the most futures that it draws for a label
    # With revised or poor forecasts on several furnaces, label by playouts in this many futures, not by the beam.
    playout_futures: Annotated[Whole, Field(ge=1, le=256)] | None = None
    # A real floor is always labelled by playouts of the index rule. Their noise averages out over many labels.
    floor_futures: Annotated[Whole, Field(ge=1, le=256)] = 1
    tune_index: bool = True  # false keeps its default numbers, where tuning would take longer than labelling
    # Label only close calls: decisions whose two best actions the network scores within this. By default, label all.
    doubt: Annotated[Number, Field(gt=0, le=100)] | None = None


class Rollout(Supervised):
    """Costs from reward alone: the network plays on after each action, in copies that meet the same lots."""

    network: Network = Network(width=48, trunk=72, depth=1)
    memory: Count = 200_000
    weight_decay: NotNegative = 0.1
    regret_weight: NotNegative = 2.0
    max_regret: Annotated[Number, Field(gt=0, le=10_000)] = 30.0
    # How long the network plays on, in mean process times. By default, it follows from the load.
    horizon: Annotated[Number, Field(gt=0, le=1000)] | None = None
    doubt: Annotated[Number, Field(gt=0, le=100)] = 1.5  # actions that score within this of the best are tried


class Reinforcement(Checked):
    """Stable-Baselines3's algorithms. `options` go to the algorithm's constructor, over the project's defaults."""

    network: Network = Network(width=64, trunk=64, depth=1)
    envs: Annotated[Whole, Field(ge=1, le=2**16)] | None = None  # by default, as many as suit the algorithm
    learning_rate: Positive | None = None  # it decays linearly
    options: dict[str, Any] = Field(default_factory=dict)


class Settings(Checked):
    """One training run."""

    algo: str = "imitation"  # a key of ALGORITHMS
    steps: Count | None = None  # decisions labelled or stepped; by default, a minute or two's worth
    seed: Annotated[Whole, Field(ge=0, le=_MAX_RUN_SEED)] = 0
    start_from: str | None = None  # "pretrained" or a run folder
    # The version of the features. By default it is 1, and 2 on a real floor or when starting from a network of 2.
    features: Annotated[Whole, Field(ge=1, le=2)] | None = None
    device: Literal["cpu", "cuda", "mps", "auto"] = "cpu"
    threads: Annotated[Whole, Field(ge=1, le=256)] = 2
    checkpoints: Annotated[Whole, Field(ge=1, le=1000)] = 8  # how often the policy is validated and saved
    # The lots of each validation: by default 60,000, and fewer with many products.
    validation_lots: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    test_lots: Annotated[Whole, Field(ge=1, le=10**9)] = 20_000  # in each replication of the final test
    test_days: Annotated[Whole, Field(ge=1, le=10**6)] = 180  # for a fab
    test_replications: Annotated[Whole, Field(ge=1, le=10**5)] = 10
    large_share: Annotated[Number, Field(ge=0, le=1)] = 0.27  # of random scenarios that may have over six products
    floor_share: Annotated[Number, Field(ge=0, le=1)] = 0.0  # of pretraining that is on random real floors
    fab_share: Annotated[Number, Field(ge=0, le=1)] = 0.0  # and on small-fab's groups, without their minimum batches
    # In a fab, one network may learn for several loads and costs of a batch. It is tested at the fab's own.
    fab_loads: tuple[Positive, ...] = ()
    fab_batch_costs: tuple[NotNegative, ...] = ()
    imitation: Imitation = Imitation()
    rollout: Rollout = Rollout()
    reinforcement: Reinforcement = Reinforcement()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.algo not in ALGORITHMS:
            raise ValueError(f"unknown algo {self.algo!r}; {suggest(self.algo, ALGORITHMS)}")
        if self.start_from and self.algo in _PLAIN_MLP_ALGORITHMS:
            raise ValueError(f"start_from needs the shared network, which {self.algo} does not use")
        if self.floor_share + self.fab_share > 1:
            raise ValueError("floor_share and fab_share add up to more than 1")
        return self


# PRETRAINING and then POLISHING give `pretrained-1`. EXTENDING that gives `pretrained`.
PRETRAINING = Settings(
    steps=5_000_000,
    checkpoints=6,
    imitation=Imitation(
        network=Network(width=96, trunk=160, depth=2),
        learning_rate=0.008,
        weight_decay=0.04,
        batch_size=2048,
        memory=1_000_000,
        regret_weight=8.0,
    ),
)
# For a network that is good already. Few decisions are still close calls, and its time goes to those.
POLISHING = PRETRAINING.replace(
    steps=12_000_000,
    seed=1,
    large_share=0.16,
    imitation=PRETRAINING.imitation.replace(learning_rate=0.016, reuse=2.0, playout_futures=4, doubt=2.5),
)
# For a network that knows the review's furnaces, and is to learn real floors too.
EXTENDING = POLISHING.replace(
    steps=7_000_000,
    seed=2,
    floor_share=0.42,
    fab_share=0.04,
    imitation=POLISHING.imitation.replace(
        network=Network(width=128, trunk=192, depth=2), grow=True, learning_rate=0.024, tune_index=False
    ),
)

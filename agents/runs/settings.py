"""Every training setting. A TOML file given as `--settings` may override any of them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from furnace_gym.envs.engine.seeds import MAX_SEED
from furnace_gym.envs.reading.checked import Checked, NotNegative, Number, Positive, Whole
from furnace_gym.envs.reading.errors import suggest

ALGORITHMS = {
    "imitation": "imitation of the planner (DAgger)",
    "rollout": "paired rollouts, from reward alone",
    "imitation-ppo": "imitation of the planner (DAgger), then MaskablePPO",
    "ppo": "MaskablePPO from reward alone",
    "sb3-ppo": "SB3's PPO without masks",
    "a2c": "SB3's A2C without masks",
    "dqn": "SB3's DQN without masks",
}
Count = Annotated[Whole, Field(ge=1, le=10**10)]
Width = Annotated[Whole, Field(ge=1, le=4096)]


class Network(Checked):
    """The sizes of the shared network."""

    width: Width = 64
    trunk: Width = 96
    depth: Annotated[Whole, Field(ge=0, le=32)] = 1


class Lessons(Checked):
    """Learning from priced decisions. The student drives, and is told how much dearer each action is than the best."""

    network: Network = Network()
    learning_rate: Positive = 0.016
    weight_decay: NotNegative = 0.05
    batch_size: Count = 1024
    reuse: Positive = 3.0  # how often a labelled decision is trained on, on average
    memory: Count = 500_000  # the latest labelled decisions that are kept
    temperature: Positive = 1.0  # of the soft targets, in typical costs of a lot
    regret_weight: NotNegative = 3.0  # of the expected regret in the loss, by the end
    max_regret: Annotated[Number, Field(gt=0, le=10_000)] = 6.0


class Imitation(Lessons):
    """DAgger, with the planner's prices."""

    teacher_width: Annotated[Whole, Field(ge=1, le=128)] = 2
    teacher_depth: Annotated[Number, Field(gt=0, le=100)] = 7.0
    teacher_futures: Annotated[Whole, Field(ge=1, le=256)] = 1
    # With revised forecasts on several furnaces, price by playouts in this many futures, rather than by the beam.
    playout_futures: Annotated[Whole, Field(ge=1, le=256)] | None = None
    doubt: Annotated[Number, Field(gt=0, le=100)] | None = None  # label only where two actions score within this


class Rollout(Lessons):
    """Prices from reward alone: the student plays on after each action, in copies that meet the same lots."""

    network: Network = Network(width=48, trunk=72, depth=1)
    memory: Count = 200_000
    weight_decay: NotNegative = 0.1
    regret_weight: NotNegative = 2.0
    max_regret: Annotated[Number, Field(gt=0, le=10_000)] = 30.0
    horizon: Annotated[Number, Field(gt=0, le=1000)] | None = None  # in mean process times; by default, from the load
    doubt: Annotated[Number, Field(gt=0, le=100)] = 1.5  # actions that score within this of the best are tried


class Reinforcement(Checked):
    """SB3's algorithms. `options` go to the algorithm's constructor, over the project's defaults."""

    network: Network = Network(width=64, trunk=64, depth=1)
    envs: Annotated[Whole, Field(ge=1, le=2**16)] | None = None
    learning_rate: Positive | None = None  # it decays linearly
    options: dict[str, Any] = Field(default_factory=dict)


class Settings(Checked):
    """One training run."""

    algo: str = "imitation"
    steps: Count | None = None  # decisions labelled or stepped; by default, a minute or two's worth
    seed: Annotated[Whole, Field(ge=0, le=MAX_SEED >> 20)] = 0
    start_from: str | None = None  # "pretrained" or a run folder
    device: Literal["cpu", "cuda", "mps", "auto"] = "cpu"
    threads: Annotated[Whole, Field(ge=1, le=256)] = 2
    checkpoints: Annotated[Whole, Field(ge=1, le=1000)] = 8
    validation_lots: Annotated[Whole, Field(ge=1, le=10**9)] | None = (
        None  # by default 60,000, and fewer with many products
    )
    test_lots: Annotated[Whole, Field(ge=1, le=10**9)] = 20_000
    test_days: Annotated[Whole, Field(ge=1, le=10**6)] = 180  # for a fab
    test_replications: Annotated[Whole, Field(ge=1, le=10**5)] = 10
    large_share: Annotated[Number, Field(ge=0, le=1)] = 0.27  # of random scenarios that may have over six products
    imitation: Imitation = Imitation()
    rollout: Rollout = Rollout()
    reinforcement: Reinforcement = Reinforcement()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.algo not in ALGORITHMS:
            raise ValueError(f"unknown algo {self.algo!r}; {suggest(self.algo, ALGORITHMS)}")
        if self.start_from and self.algo in ("sb3-ppo", "a2c", "dqn"):
            raise ValueError(f"start_from needs the shared network, which {self.algo} does not use")
        return self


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
# For a network that is good already. Few decisions are still in doubt, and its time goes to those.
POLISHING = PRETRAINING.replace(
    steps=12_000_000,
    seed=1,
    large_share=0.16,
    imitation=PRETRAINING.imitation.replace(learning_rate=0.016, reuse=2.0, playout_futures=4, doubt=2.5),
)

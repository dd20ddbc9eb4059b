"""Simulator seeds for training, validation and testing, disjoint by construction.

A simulator seed has 64 bits: 4 for its purpose, 40 for the user's seed, 20 for the copy or replication.
"""

from enum import IntEnum

MAX_SEED = 2**40 - 1
MAX_COPIES = 2**20


class Purpose(IntEnum):
    """What a seed may be used for. Any seed below 2**60 given to an env is a training seed."""

    TRAINING = 0
    VALIDATION = 1
    TEST = 2


def seeds_for(purpose: Purpose, seed: int, count: int) -> list[int]:
    """`count` simulator seeds that no other purpose or seed shares."""
    return [purpose << 60 | (int(seed) & MAX_SEED) << 20 | index for index in range(count)]

"""Simulator seeds for training, validation and testing, disjoint by construction.

A simulator seed has 64 bits: 4 for its purpose, 40 for the user's seed, 20 for the copy or replication.
"""

from enum import IntEnum

_SEED_BITS = 40
_COPY_BITS = 20
MAX_SEED = 2**_SEED_BITS - 1
MAX_COPIES = 2**_COPY_BITS


class Purpose(IntEnum):
    """What a seed may be used for. Any seed below 2**60 given to an env is a training seed."""

    TRAINING = 0
    VALIDATION = 1
    TEST = 2


def seeds_for(purpose: Purpose, seed: int, count: int) -> list[int]:
    """`count` simulator seeds that no other purpose or seed shares."""
    purpose_bits = purpose << (_SEED_BITS + _COPY_BITS)
    seed_bits = (int(seed) & MAX_SEED) << _COPY_BITS
    return [purpose_bits | seed_bits | copy for copy in range(count)]

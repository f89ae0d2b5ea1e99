"""Solving the start of an episode, where some agents may not have valued anything yet."""

import numpy as np

from nashgym.core.arrays import Flags, Floats


def with_stand_in(worth: Floats) -> tuple[Floats, Flags]:
    """`worth` (batch × items × agents) with one more item that only idle agents value, and who.

    The idle agents trade among themselves, so the others' optimum is what it would be alone.
    """
    idle = worth.max(axis=1) == 0
    return np.concatenate([worth, idle[:, None, :]], axis=1), idle

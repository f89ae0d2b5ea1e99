"""Checking what a user's code returns."""

from typing import Any

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.core.errors import brief
from nashgym.numeric.jit import kernel
from nashgym.usercode.calls import FoulError

# Slack for rounding. It can only favour the allocator, so a ratio stays a lower bound.
OVERSUPPLY = 1e-9
_BELOW_ZERO = -1e-12
_FLOAT32_OVERSUPPLY = 1e-6  # a few roundings of single precision, which are scaled away


def read_only(array: np.ndarray) -> np.ndarray:
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def as_numbers(answer: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return an answer as an array of real numbers of that shape, or raise `FoulError`."""
    try:
        array = np.asarray(answer)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind == "O" and array.shape == shape:
        try:
            array = np.array([entry + 0.0 for entry in array.flat], dtype=float).reshape(shape)
        except (TypeError, ValueError):
            raise FoulError("shape", f"returned {brief(answer)}, not numbers") from None
    if array.dtype.kind not in "biuf":
        wanted = f"{shape[-1]} real numbers" if shape else "a real number"
        raise FoulError("shape", f"returned {brief(answer)}, not {wanted}")
    if array.shape != shape:
        raise FoulError("shape", f"returned shape {array.shape}, not {shape}")
    return array


def as_shares(answer: Any, shape: tuple[int, ...]) -> Floats:
    """Return an answer as a new array of floats. `pay_out` checks that they are a split."""
    array = as_numbers(answer, shape)
    shares = array.astype(float, order="C")
    if array.dtype == np.float32:
        given = shares.sum(axis=-1, keepdims=True)
        shares /= np.where((given > 1) & (given < 1 + _FLOAT32_OVERSUPPLY), given, 1)
    return shares


def pay_out(values: Floats, shares: Floats, utilities: Floats, first: int | Ints = 0) -> None:
    """Add to `utilities` what `shares` are worth, or raise `FoulError` at the first wrong item.

    `first` is the index of the first of these items, for all members or for each.
    """
    member, item = _pay_out(values, shares, utilities)
    if member < 0:
        return
    split = shares[member, item]
    place = member, item + int(np.broadcast_to(first, len(values))[member])
    if not np.isfinite(split).all():
        kind = "not finite"
        agent = int(np.argmin(np.isfinite(split)))
    elif split.min() < _BELOW_ZERO:
        kind = "negative share"
        agent = int(split.argmin())
    else:
        problem = f"gave out {split.sum():.12g} of the item; shares sum to at most 1"
        raise FoulError("oversupply", problem, place)
    raise FoulError(kind, f"gave agent {agent + 1} a share of {split[agent]:g}", place)


@kernel
def _pay_out(values: Floats, shares: Floats, utilities: Floats) -> tuple[int, int]:
    """Return the member and the item of the first wrong split, or -1 for both."""
    batch, items, agents = values.shape
    for b in range(batch):
        for t in range(items):
            given = 0.0
            sound = True
            valued = False
            for i in range(agents):
                given += shares[b, t, i]
                sound &= shares[b, t, i] >= _BELOW_ZERO
                valued |= values[b, t, i] > 0
            if valued and not (sound and given <= 1 + OVERSUPPLY):
                return b, t
            for i in range(agents):
                shares[b, t, i] = max(shares[b, t, i], 0.0) if valued else 0.0
                utilities[b, i] += shares[b, t, i] * values[b, t, i]
    return -1, -1

"""Checking that an allocator's answer is a split of the item."""

from typing import Any

import numpy as np

from nashgym.arrays import Floats
from nashgym.errors import brief
from nashgym.kernels.jit import kernel

# Slack for rounding. It can only favour the allocator, so a ratio stays a lower bound.
_OVERSUPPLY = 1e-9
_BELOW_ZERO = -1e-12
_FLOAT32_OVERSUPPLY = 1e-6


class FoulError(Exception):
    """A wrong answer at one item of one member of a run. The referee says whose it was."""

    def __init__(self, kind: str, problem: str, member: int = 0, item: int = 0) -> None:
        super().__init__(problem)
        self.kind, self.member, self.item = kind, member, item


def as_shares(answer: Any, shape: tuple[int, ...]) -> Floats:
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
        raise FoulError("shape", f"returned {brief(answer)}, not {shape[-1]} real numbers")
    if array.shape != shape:
        raise FoulError("shape", f"returned shape {array.shape}, not {shape}")
    shares = array.astype(float)
    if array.dtype == np.float32:
        given = shares.sum(axis=-1, keepdims=True)
        shares /= np.where((given > 1) & (given < 1 + _FLOAT32_OVERSUPPLY), given, 1)
    return shares


def pay_out(values: Floats, shares: Floats, utilities: Floats) -> None:
    """Add to `utilities` what `shares` are worth, or raise `FoulError` at the first wrong item."""
    member, item = _pay_out(values, shares, utilities)
    if member < 0:
        return
    split = shares[member, item]
    if not np.isfinite(split).all():
        kind, agent = "not finite", int(np.argmin(np.isfinite(split)))
    elif split.min() < _BELOW_ZERO:
        kind, agent = "negative share", int(split.argmin())
    else:
        problem = f"gave out {split.sum():.12g} of the item; shares sum to at most 1"
        raise FoulError("oversupply", problem, member, item)
    raise FoulError(kind, f"gave agent {agent + 1} a share of {split[agent]:g}", member, item)


@kernel
def _pay_out(values: Floats, shares: Floats, utilities: Floats) -> tuple[int, int]:
    batch, items, agents = values.shape
    for b in range(batch):
        for t in range(items):
            given, sound, valued = 0.0, True, False
            for i in range(agents):
                given += shares[b, t, i]
                sound &= shares[b, t, i] >= _BELOW_ZERO
                valued |= values[b, t, i] > 0
            if valued and not (sound and given <= 1 + _OVERSUPPLY):
                return b, t
            for i in range(agents):
                shares[b, t, i] = max(shares[b, t, i], 0.0) if valued else 0.0
                utilities[b, i] += shares[b, t, i] * values[b, t, i]
    return -1, -1

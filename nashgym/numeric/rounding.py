"""Subtraction rounded in a known direction, for budgets that must hold in exact arithmetic."""

import numpy as np

from nashgym.numeric.jit import kernel


@kernel
def difference_down(a: float, b: float) -> float:
    """Return the largest float that is at most a - b."""
    result = a - b
    # Knuth's two-sum gives the exact error of that subtraction.
    taken = result - a
    error = (a - (result - taken)) - (b + taken)
    return np.nextafter(result, -np.inf) if error < 0 else result


@kernel
def difference_up(a: float, b: float) -> float:
    return 0.0 - difference_down(b, a)

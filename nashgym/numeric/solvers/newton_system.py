"""The linear system of an interior-point step, reduced to its shorter side.

The system is [[diag(r), -A], [-Aᵀ, diag(c)]]. Each pair adds a row term R to r and a column term
C to c, with R·C = A². Rows are the shorter side, so every inner loop runs along the longer one.
"""

import math

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.jit import vectorised_kernel


@vectorised_kernel
def factor(
    coupling: Floats,
    row_terms: Floats,
    column_terms: Floats,
    row_extra: Floats,
    column_extra: Floats,
) -> tuple[Floats, Floats]:
    """The Cholesky factor of the system with its columns eliminated, and 1 / c."""
    rows, columns = coupling.shape
    # Near the optimum one term swamps its column, so the others are summed apart: c - C cancels.
    largest, others = np.zeros(columns), column_extra.copy()
    for r in range(rows):
        for c in range(columns):
            others[c] += min(largest[c], column_terms[r, c])
            largest[c] = max(largest[c], column_terms[r, c])
    inverse, scaled = np.empty(columns), np.empty(columns)
    for c in range(columns):
        inverse[c] = 1 / (largest[c] + others[c])
    lower = np.zeros((rows, rows))
    for r in range(rows):
        diagonal = row_extra[r]
        for c in range(columns):
            term = column_terms[r, c]
            rest = others[c] if term == largest[c] else others[c] + largest[c] - term
            diagonal += row_terms[r, c] * rest * inverse[c]
            scaled[c] = coupling[r, c] * inverse[c]
        pivot = diagonal
        for s in range(r):
            entry = 0.0
            for c in range(columns):
                entry -= scaled[c] * coupling[s, c]
            for k in range(s):
                entry -= lower[r, k] * lower[s, k]
            lower[r, s] = entry / lower[s, s]
            pivot -= lower[r, s] ** 2
        lower[r, r] = math.sqrt(max(pivot, 1e-15 * diagonal))
    return lower, inverse


@vectorised_kernel
def back_substitute(
    coupling: Floats, lower: Floats, inverse: Floats, row_side: Floats, column_side: Floats
) -> None:
    """Overwrite the two right-hand sides with the solution."""
    rows, columns = coupling.shape
    for c in range(columns):
        column_side[c] *= inverse[c]
    for r in range(rows):
        entry = row_side[r]
        for c in range(columns):
            entry += coupling[r, c] * column_side[c]
        for k in range(r):
            entry -= lower[r, k] * row_side[k]
        row_side[r] = entry / lower[r, r]
    for r in range(rows - 1, -1, -1):
        row_side[r] /= lower[r, r]
        for k in range(r):
            row_side[k] -= lower[r, k] * row_side[r]
    for r in range(rows):
        for c in range(columns):
            column_side[c] += coupling[r, c] * row_side[r] * inverse[c]

"""The p-mean M_p(u) = (Σ B u^p)^(1/p), in logarithms."""

import math

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.jit import kernel


@kernel
def log_mean(logs: Floats, budgets: Floats, p: float) -> float:
    """Return ln M_p through expm1 and log1p, so that it is continuous at p = 0."""
    if p == 0:
        return float((budgets * logs).sum())
    p = math.copysign(max(abs(p), 1e-200), p)
    anchor = logs.max() if p > 0 else logs.min()
    if anchor == -np.inf:
        return -np.inf
    short, whole = 0.0, 0.0
    for i in range(len(logs)):
        short += budgets[i] * math.expm1(p * (logs[i] - anchor))
    if short > -0.5:
        return float(anchor + math.log1p(short) / p)
    for i in range(len(logs)):
        whole += budgets[i] * math.exp(p * (logs[i] - anchor))
    return float(anchor + math.log(whole) / p)


@kernel
def log_means(logs: Floats, budgets: Floats, p: float) -> Floats:
    """Return ln M_p of each row, from the logarithms of its entries."""
    means = np.empty(len(logs))
    for row in range(len(logs)):
        means[row] = log_mean(logs[row], budgets, p)
    return means

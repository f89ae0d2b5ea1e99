"""Run the solver on a million awkward instances, and CVXPY on a sample of them."""

import numpy as np

from experiments.common import Experiment
from experiments.random_instances import KINDS, random_weights, random_worth
from experiments.rival_solvers import cvxpy_solve
from nashgym.core.arrays import Floats
from nashgym.core.errors import SolverError
from nashgym.numeric.solvers.batch import solve_batch
from nashgym.numeric.solvers.optimum import budgets_of

BATCH = 100
LARGE_EVERY = 100  # one batch in this many is large, as those are slow
TOLERANCE = 1e-6  # in log welfare; far looser than Clarabel's own


def cvxpy_fails(worth: Floats, budgets: Floats, optimal: Floats, scale: Floats | float) -> bool:
    """Say whether CVXPY raises, or its shares, made feasible, fall short of the optimum."""
    shares, _ = cvxpy_solve(worth / scale, budgets)
    if shares is None:
        return True
    shares = shares.clip(min=0) / np.maximum(shares.clip(min=0).sum(axis=1, keepdims=True), 1)
    with np.errstate(divide="ignore"):
        shortfall = budgets @ (np.log(optimal) - np.log((shares * worth).sum(axis=0)))
    return not shortfall <= TOLERANCE  # NaN fails too


def measure(kind: str, batches: int, sampled: int) -> list[object]:
    rng = np.random.default_rng(KINDS.index(kind))
    failed = 0
    worst = 0.0
    raw = 0
    rescaled = 0
    for number in range(batches):
        if (number + 1) % LARGE_EVERY == 0:
            items, agents = rng.integers(300, 500), rng.integers(14, 20)
        else:
            items, agents = rng.integers(1, 65), rng.integers(1, 17)
        worth = random_worth(kind, (BATCH, items, agents), rng)
        budgets = budgets_of(random_weights(agents, rng))
        try:
            optima = solve_batch(worth, budgets)
        except SolverError:
            failed += BATCH
            continue
        worst = max(worst, optima.gaps.max())
        if number < sampled:
            raw += cvxpy_fails(worth[0], budgets, optima.utilities[0], 1.0)
            rescaled += cvxpy_fails(worth[0], budgets, optima.utilities[0], worth[0].sum(axis=0))
    return [
        kind,
        f"{batches * BATCH:,}",
        failed,
        f"{worst:.0e}",
        f"{raw} of {sampled}",
        f"{rescaled} of {sampled}",
    ]


def main() -> None:
    experiment = Experiment(__doc__)
    batches = experiment.size(1429, 2)  # of each kind, which makes a million instances
    sampled = experiment.size(100, 1)
    rows = experiment.map(measure, [(kind, batches, sampled) for kind in KINDS])
    experiment.table(
        "reliability",
        ["kind", "instances", "not certified", "largest gap", "CVXPY fails, raw", "rescaled"],
        rows,
    )


if __name__ == "__main__":
    main()

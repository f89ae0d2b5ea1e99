"""What `over_time` returns."""

from dataclasses import dataclass

from nashgym.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Curves:
    """A row for each prefix and a column for each agent. Sums are divided by the prefix's length.

    Attributes:
        items: the length of each prefix.
        regret: how far utility falls short of that in the prefix's own optimum.
        relative_regret: that, as a fraction of the optimal utility.
        envy: additive: the value of the best bundle, by weight, less that of the agent's own.
        spending: paid at the pacing multipliers. Under `pace` it tends to weight / Σ weights.
    """

    items: Ints
    regret: Floats
    relative_regret: Floats
    envy: Floats
    spending: Floats

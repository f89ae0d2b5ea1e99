"""Tune several kinds of rule against the adversary, and then attack each result afresh."""

import numpy as np

import nashgym

FRESH_SEED = 77  # any seed that the tuning did not use
TWO_AGENTS = {"agents": 2, "items": 4, "objective": "p-mean:p=1"}
HERE = "experiments.hardening:"
RESERVE = 0.02  # of each item, which `Leaning` shares equally so that nobody starves


class Guarded:
    """Two agents share by a power of value, until one needs all that is left for its fair share.

    This is a reading of the guarded rule of Gkatzelis, Psomas and Tan (arXiv 2009.12405).
    """

    def __init__(self, p: float = 2.7) -> None:
        self.p = p

    def start(self, setting: nashgym.Setting) -> None:
        self.totals = setting.predictions
        self.spare = setting.predictions / 2  # the value that each can still do without
        self.to_the_guarded: np.ndarray | None = None

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        if self.to_the_guarded is not None:
            return self.to_the_guarded
        claims = (values / self.totals) ** self.p
        shares = claims / claims.sum()
        forgone = (1 - shares) * values
        lasts = [
            spare / lost if lost > spare else 1
            for spare, lost in zip(self.spare, forgone, strict=True)
        ]
        self.spare = self.spare - forgone
        if (part := min(lasts)) == 1:
            return shares
        self.to_the_guarded = np.eye(2)[lasts.index(part)]
        return part * shares + (1 - part) * self.to_the_guarded


class Leaning:
    """Water-fill on the utility and on what is still to come, each weighed by four parameters."""

    def __init__(
        self,
        own: float = 0.0,
        own_by_rest: float = 0.0,
        own_by_others: float = 0.0,
        own_by_item: float = 0.0,
        hope: float = 0.0,
        hope_by_rest: float = 0.0,
        hope_by_others: float = 0.0,
        hope_by_item: float = 0.0,
    ) -> None:
        self.of_utility = own, own_by_rest, own_by_others, own_by_item
        self.of_rest = hope, hope_by_rest, hope_by_others, hope_by_item

    def start(self, setting: nashgym.Setting) -> None:
        self.rest = setting.predictions

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        agents = len(values)
        self.rest = np.maximum(self.rest - values, 0)
        features = 1, self.rest, self.rest.mean(), values

        def factor(slopes: tuple[float, ...]) -> np.ndarray:
            return np.exp(sum(slope * x for slope, x in zip(slopes, features, strict=True)))

        base = factor(self.of_utility) * utilities + factor(self.of_rest) * self.rest / agents
        return nashgym.water_fill(values, base, supply=1 - RESERVE) + RESERVE / agents

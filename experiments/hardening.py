"""Tune several kinds of rule against the adversary, and then attack each result afresh."""

import inspect
from typing import Any

import numpy as np

import nashgym
from experiments.common import Experiment

FRESH_SEED = 77  # any seed that the tuning did not use
FOR_THE_FRESH_ATTACK = 0.25  # of the tuning's budget, which is more than either closing side gets
MOST_SHOWN = 3  # parameters in a cell
GUARDED_STARTS = ((3.5, 1, 10), (3.5, 2, 4), (8, 0.5, 20))  # with each one's range
TWO_AGENTS: dict[str, Any] = {"agents": 2, "items": 4, "objective": "p-mean:p=1"}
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


def guarded(start: float, low: float, high: float, seed: int, evaluations: int) -> list[object]:
    tuned = nashgym.harden(
        f"{HERE}Guarded:p={start}",
        tune={"p": (low, high)},
        evaluations=evaluations,
        seed=seed,
        **TWO_AGENTS,
    )
    ratios = _ratios(tuned, TWO_AGENTS, evaluations)
    return [f"{start:g}", f"{low:g} to {high:g}", f"{tuned.parameters['p']:g}", *ratios]


def other(
    rule: str, tune: dict[str, tuple[float, float]], game: dict[str, Any], evaluations: int
) -> list[object]:
    tuned = nashgym.harden(rule, tune=tune, evaluations=evaluations, **game)
    values = ", ".join(f"{key}={value:g}" for key, value in tuned.parameters.items())
    return [
        rule.removeprefix(HERE),
        f"{game['agents']} × {game['items']}",
        f"{evaluations:,}",
        values if len(tune) <= MOST_SHOWN else f"{len(tune)} parameters",
        *_ratios(tuned, game, evaluations),
    ]


def _ratios(tuned: nashgym.Hardening, game: dict[str, Any], evaluations: int) -> list[float]:
    assert tuned.before
    assert tuned.after
    budget = max(int(evaluations * FOR_THE_FRESH_ATTACK), 1)
    fresh = nashgym.attack(tuned.allocator, evaluations=budget, seed=FRESH_SEED, **game)
    return [tuned.before.ratio, tuned.after.ratio, fresh.ratio]


def main() -> None:
    experiment = Experiment(__doc__)
    ratios = ["ratio at the start", "ratio as tuned", "a separate attack"]
    starts = experiment.size(GUARDED_STARTS, GUARDED_STARTS[:1])
    evaluations = experiment.size(150_000, 100)
    rows = experiment.map(guarded, [(*each, seed, evaluations) for seed, each in enumerate(starts)])
    experiment.table("hardening-guarded", ["start", "range", "tuned p", *ratios], rows)

    set_aside = {"reserve": (0, 0.9), "prior": (0.05, 2)}
    leaning = dict.fromkeys(inspect.signature(Leaning).parameters, (-2.0, 2.0))
    cases = [
        ("set-aside-greedy", set_aside, {"agents": 4, "items": 8}, 400_000),
        ("set-aside-greedy", set_aside, {"agents": 8, "items": 16}, 150_000),
        (f"{HERE}Leaning", leaning, {"agents": 3, "items": 5}, 50_000),
    ]
    rows = experiment.map(other, experiment.size(cases, [(*cases[0][:-1], 100)]))
    experiment.table("hardening", ["allocator", "N × T", "evaluations", "tuned", *ratios], rows)


if __name__ == "__main__":
    main()

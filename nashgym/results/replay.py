"""What allocators did on one instance: a replay, its curves over time, and a comparison."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from nashgym.allocators.base import ALLOCATORS
from nashgym.allocators.guarantee import least_finite
from nashgym.core.arrays import Floats, Ints, Json
from nashgym.core.display import (
    Alert,
    Block,
    Displayable,
    Table,
    finite_or_none,
    number,
    ratio_text,
)
from nashgym.core.instance import ANNOUNCED, MEAN_SHARES, Instance, origin_of
from nashgym.core.specs import Parameters, with_parameters
from nashgym.game.home_game import OUTSIDE
from nashgym.game.outcome import TITLES, ScoredPlay, batch_of, spending
from nashgym.game.randomness import DOES_NOT_REPEAT
from nashgym.numeric.solvers.optimum import Optimum
from nashgym.objectives.fairness import Finding
from nashgym.results import narration
from nashgym.results.bounds import Bound
from nashgym.results.fault import Fault


@dataclass(frozen=True)
class WrongPredictions:
    """How far off the predictions are that a play rests on.

    Attributes:
        least, most: the extremes of an agent's total over its prediction.
        ratio_with_true_totals: of the same instance, in floats; None if it was not played so.
    """

    least: float
    most: float
    ratio_with_true_totals: float | None = None

    @classmethod
    def from_json(cls, document: Json) -> "WrongPredictions":
        least, most = (document.get(name) for name in ("least", "most"))
        return cls(
            least=math.inf if least is None else least,
            most=math.inf if most is None else most,
            ratio_with_true_totals=document.get("ratio_with_true_totals"),
        )

    def __str__(self) -> str:
        span = " to ".join(dict.fromkeys(f"{error:.4g}" for error in (self.least, self.most)))
        return f"totals {span} times the predictions"

    def sentence(self, subject: str = "This ratio") -> str:
        text = f"{subject} rests on wrong predictions, with {self}."
        if (ratio := self.ratio_with_true_totals) is None:
            return text
        found = "an unbounded ratio" if math.isinf(ratio) else ratio_text(ratio)
        return f"{text} With the true totals, the same instance gives {found}."

    def to_json(self) -> Json:
        return {name: finite_or_none(value) for name, value in vars(self).items()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Replay(ScoredPlay, Displayable):
    """What an allocator did on an instance.

    Attributes:
        instance: what was played.
        allocator, objective: their specs.
        ratio, log_ratio: a lower bound, from a feasible hindsight allocation. Both are infinite
            if an agent starved.
        starved: the indices of the agents who got nothing that they value.
        shares: each agent's fraction of each item.
        utilities: each agent's utility.
        optimum: the allocation of highest Nash welfare.
        hindsight: the `shares` and `utilities` of the objective's own optimum, or else of that one.
        bounds: the allocator's guarantees on this objective that cover this instance.
        estimate: whether the shares are the mean of a randomised allocator's runs.
        score: of an estimate, "mean-shares" or "each-run". Under each-run the ratio is the
            geometric mean of the runs' own ratios, while the shares and measures are of the mean.
        interval: the 95% interval of a finite estimate, and otherwise None.
        starved_fraction: under each-run, the part of the runs that `ratio` leaves out, because a
            starved agent makes theirs unbounded. Otherwise it is None.
        is_randomised: whether another seed gives other shares.
        notes: how the instance was read and played.
        finding: None, unless the objective is a fairness property. It has a `sentence`, and the
            `agent`, `other` and `item` of the worst breach.
        parameters: the allocator's, as they were played, defaults included.
        full_spec: its spec with all of those.
        wrong_predictions: None, unless the play rests on predictions that are not the totals. It
            has the `least` and `most` total over prediction, and `ratio_with_true_totals`.
    """

    objective_title: str
    estimate: bool
    is_randomised: bool
    bounds: list[Bound]
    notes: list[str]
    finding: Finding | None = None
    parameters: Parameters = field(default_factory=dict)
    wrong_predictions: WrongPredictions | None = None
    score: str = MEAN_SHARES
    interval: tuple[float, float] | None = None
    starved_fraction: float | None = None

    @property
    def full_spec(self) -> str:
        return with_parameters(self.allocator, self.parameters)

    def repeats(self) -> bool:
        """Return False if another seed gives other shares, and these are those of a single run."""
        return self.estimate or not self.is_randomised

    def premises(self) -> list[Block]:
        """Return what must be quoted with the ratio: its interval, predictions and parameters."""
        wrong = [self.wrong_predictions.sentence()] if self.wrong_predictions else []
        return [*self._on_estimate(), *wrong, *narration.on_parameters(self.parameters)]

    def _on_estimate(self) -> list[str]:
        if not self.estimate:
            return []
        return narration.on_estimate(self.score, self.interval, self.starved_fraction)

    def _who_lost(self) -> str:
        opening = "" if self.starved_fraction is None else "In the mean shares: "
        return opening + narration.who_lost(self)

    def verdict(self) -> list[Block]:
        """Return the ratio, what it rests on, the bounds beside it, and who lost."""
        return [
            narration.headline(self, self.objective_title)
            + (" (an estimate)" if self.estimate else ""),
            *self.premises(),
            *(bound.sentence() for bound in self.bounds),
            self.finding.sentence if self.finding else self._who_lost(),
        ]

    def summary(self) -> list[Block]:
        return [
            f"{self.allocator} on {narration.size_of(self.instance)}",
            *self.notes,
            narration.item_table(self),
            narration.agent_table(self),
            *self.verdict(),
            narration.measures_line(self.measures),
            narration.instance_line(self.instance, self.optimum),
        ]

    def to_json(self) -> Json:
        return {
            "allocator": self.allocator,
            "parameters": self.parameters,
            "prediction_mode": origin_of(self.instance).prediction_mode or ANNOUNCED,
            "wrong_predictions": self.wrong_predictions and self.wrong_predictions.to_json(),
            "objective": self.objective,
            "ratio": finite_or_none(self.ratio),
            "log_ratio": finite_or_none(self.log_ratio),
            "estimate": self.estimate,
            "score": self.score,
            "interval": self.interval and list(map(finite_or_none, self.interval)),
            "starved_fraction": self.starved_fraction,
            "starved": self.starved,
            **({"finding": self.finding.to_json()} if self.finding else {}),
            "utilities": self.utilities.tolist(),
            "hindsight_utilities": self.hindsight.utilities.tolist(),
            "spending": [finite_or_none(paid) for paid in spending(batch_of(self)).mean(axis=0)],
            "measures": {name: finite_or_none(value) for name, value in self.measures.items()},
            "bounds": [bound.to_json() for bound in self.bounds],
            **instance_json(self.instance, self.optimum),
            "notes": self.notes,
        }


def instance_json(instance: Instance, optimum: Optimum) -> Json:
    return {
        "agents": instance.agents,
        "items": instance.items,
        "weights": instance.weights.tolist(),
        "agent_names": instance.agent_names and list(instance.agent_names),
        "balance": finite_or_none(instance.balance),
        "impartiality": finite_or_none(optimum.impartiality),
        "epsilon": instance.epsilon,
        "optimal_utilities": optimum.utilities.tolist(),
        "gap": optimum.gap,
    }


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


class Row(NamedTuple):
    """What is kept of a replay, which for a long instance is large."""

    ratio: float
    document: Json
    alerts: list[Block]

    @classmethod
    def of(cls, replay: Replay) -> "Row":
        shared = instance_json(replay.instance, replay.optimum)
        document = {key: value for key, value in replay.to_json().items() if key not in shared}
        alerts = [bound.sentence() for bound in replay.bounds if bound.exceeded]
        if DOES_NOT_REPEAT in replay.notes:
            alerts.append(DOES_NOT_REPEAT)
        blocks: list[Block] = [Alert(f"{replay.allocator}: {alert}") for alert in alerts]
        if not ALLOCATORS.is_built_in(replay.allocator):  # those play whether or not they suit
            blocks += [note for note in replay.notes if note.endswith(OUTSIDE)]
        return cls(replay.ratio, document, blocks)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayable):
    """Several allocators' ratios on one instance.

    Attributes:
        ratios: each allocator's, by its spec, from the best to the worst.
        faults: of the allocators that hung, crashed or returned nonsense, and so have no ratio.
        instance, objective, optimum: what they were scored on, by and against.
    """

    instance: Instance
    objective: str
    optimum: Optimum
    rows: list[Row]
    faults: dict[str, Fault]

    @cached_property
    def ratios(self) -> dict[str, float]:
        return {row.document["allocator"]: row.ratio for row in self._ranked}

    @property
    def _ranked(self) -> list[Row]:
        return sorted(self.rows, key=lambda row: row.ratio)

    @property
    def _documents(self) -> list[Json]:
        return [row.document for row in self._ranked]

    def summary(self) -> list[Block]:
        header = ["allocator", f"{self.objective} ratio", "bound"]
        header += [
            title.removesuffix(" ratio").replace("relative ", "") for title in TITLES.values()
        ]
        rows = [
            [
                with_parameters(document["allocator"], document["parameters"]),
                ratio_text(document["ratio"])
                + (" (an estimate)" if document["estimate"] else "")
                + narration.starvation_mark(document["starved_fraction"])
                + (narration.ON_WRONG_PREDICTIONS if document["wrong_predictions"] else ""),
                number(least_finite(document["bounds"]), 3),
                *(number(value, 3) for value in document["measures"].values()),
            ]
            for document in self._documents
        ]
        return [
            f"{len(rows)} allocators on {narration.size_of(self.instance)}",
            *self.instance.notes,
            *narration.on_predictions(self.instance),
            Table(header, rows),
            *self._estimates(),
            *(alert for row in self._ranked for alert in row.alerts),
            *(line for fault in self.faults.values() for line in fault.lines()),
            narration.instance_line(self.instance, self.optimum),
        ]

    def _estimates(self) -> list[str]:
        return [
            line
            for each in self._documents
            if each["estimate"]
            for line in narration.on_estimate(
                each["score"],
                each["interval"],
                each["starved_fraction"],
                f"The ratio of {each['allocator']}",
            )
        ]

    def to_json(self) -> Json:
        return {
            "objective": self.objective,
            "results": self._documents,
            "faults": [{"allocator": spec} | f.to_json() for spec, f in self.faults.items()],
            **instance_json(self.instance, self.optimum),
        }

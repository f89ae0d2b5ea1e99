"""The public names of the four results whose released constructors do the work themselves.

Each is its result's class with that constructor. The package itself makes only the plain classes.
"""

from typing import Any

from nashgym.constraints.base import Constraint
from nashgym.core.instance import Instance, Origin
from nashgym.disk.atomic import PathLike
from nashgym.game.lottery import Lottery
from nashgym.game.outcome import Outcome
from nashgym.numeric.solvers.optimum import Optimum
from nashgym.objectives.base import Objective
from nashgym.proofs.exact_play import FULL_EFFORT
from nashgym.proofs.floor_proof import prove_floor
from nashgym.results import floor, replay, training, verification
from nashgym.results.stored import load_as
from nashgym.studies.evaluation import Source, make_replay, make_verification, remember_source
from nashgym.usercode.rules import Rule


class _Front(type):
    """Makes every result of the plain class count as an instance of its public name."""

    def __instancecheck__(cls, candidate: Any) -> bool:
        return cls.__subclasscheck__(type(candidate))

    def __subclasscheck__(cls, candidate: type) -> bool:
        if cls.__module__ != __name__:  # a user's subclass stands for itself alone
            return super().__subclasscheck__(candidate)
        return issubclass(candidate, cls.__bases__[0])


class Replay(replay.Replay, metaclass=_Front):
    __doc__ = replay.Replay.__doc__

    def __init__(
        self,
        instance: Instance,
        rule: Rule,
        objective: Objective,
        seed: int = 0,
        optimum: Optimum | None = None,
    ) -> None:
        vars(self).update(vars(make_replay(Outcome(instance, rule, objective, seed, optimum))))
        remember_source(self, Source(rule, objective, seed))


class Verification(verification.Verification, metaclass=_Front):
    __doc__ = verification.Verification.__doc__

    def __init__(
        self,
        instance: Instance,
        rule: Rule,
        constraint: Constraint,
        objective: Objective,
        claim: Origin | None = None,
        effort: float = FULL_EFFORT,
    ) -> None:
        made = make_verification(instance, rule, constraint, objective, claim, effort)
        vars(self).update(vars(made))


class FloorVerification(floor.FloorVerification, metaclass=_Front):
    __doc__ = floor.FloorVerification.__doc__

    def __init__(self, lottery: Lottery, constraint: Constraint) -> None:
        vars(self).update(vars(prove_floor(lottery, constraint)))


class Training(training.Training, metaclass=_Front):
    __doc__ = training.Training.__doc__

    def __init__(self, path: PathLike) -> None:
        vars(self).update(vars(load_as(training.Training, path)))

"""A game: what the adversary may play, and what it is paid. A match sets an allocator in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nashgym.constraints.base import CONSTRAINTS, Constraint
from nashgym.core.arrays import Flags, Floats, Generators
from nashgym.core.display import size_text, weights_text
from nashgym.core.errors import InputError, brief, require, whole_number
from nashgym.core.instance import (
    ANNOUNCED,
    EXACT,
    Instance,
    Origin,
    checked_prediction_mode,
    checked_score,
    checked_weights,
)
from nashgym.core.limits import MAX_GAME_VALUES, MAX_SHORT_SIDE
from nashgym.game.runs import ONE_RUN, Played, Runs, RunsReferee
from nashgym.game.scores import search_scores
from nashgym.objectives.base import OBJECTIVES, Objective, Play
from nashgym.objectives.fairness import Fairness
from nashgym.usercode.constraints import ConstraintLike, announced_by, as_constraint
from nashgym.usercode.objectives import ObjectiveLike, as_objective
from nashgym.usercode.rules import AllocatorLike, Rule, as_rule

DEFAULT_CONSTRAINT = "balanced:ratio=1"
DEFAULT_AGENTS = 4
DEFAULT_ITEMS = 8
_MOST_DIGITS = 18  # a longer number would swamp a message

_TOTALS_UNKNOWN = (
    "exact predictions are an instance's totals, which the env, a policy or a generator cannot "
    "know in advance, since it plays item by item. Use announced predictions, which a constraint "
    "may give for each agent, or a search such as auto"
)


@dataclass(frozen=True, eq=False)
class Game:
    """A constraint, a size, an objective, the agents' weights, and what the allocator is told."""

    constraint: Constraint
    agents: int
    items: int
    objective: Objective
    weights: Floats
    prediction_mode: str = ANNOUNCED

    def __str__(self) -> str:
        parts = [self.constraint.spec, size_text(self.agents, self.items)]
        if self.unequal_weights:
            parts.append(f"weights {weights_text(self.weights)}")
        if self.objective.spec != "nash":
            parts.append(f"objective {self.objective.spec}")
        if self.tells_totals:
            parts.append("exact predictions")
        return ", ".join(parts)

    @property
    def tells_totals(self) -> bool:
        """Whether the allocator is told each instance's own totals."""
        return self.prediction_mode == EXACT

    @property
    def stored_mode(self) -> str | None:
        """The prediction mode as files and cells hold it: None if it is the default."""
        return EXACT if self.tells_totals else None

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of an instance's values."""
        return self.items, self.agents

    @property
    def unequal_weights(self) -> tuple[float, ...] | None:
        """The weights as files and options hold them: None if they are equal."""
        return unequal_or_none(self.weights)

    @property
    def options(self) -> "GameOptions":
        return GameOptions(
            constraint=self.constraint,
            agents=self.agents,
            items=self.items,
            objective=self.objective,
            weights=self.weights,
            predictions=self.stored_mode,
        )

    def announced(self) -> "Game":
        """Return the same game with the constraint's predictions."""
        return replace(self, prediction_mode=ANNOUNCED) if self.tells_totals else self

    @cached_property
    def _announcement(self) -> Floats:
        return announced_by(self.constraint, self.items, self.weights)

    def predictions(self, batch: int) -> Floats:
        """Return what the allocator is told in episodes whose items are not yet chosen."""
        require(not self.tells_totals, _TOTALS_UNKNOWN)
        return np.full((batch, self.agents), self._announcement)

    def predictions_for(self, values: Floats) -> Floats:
        """Return what the allocator is told of each instance of a batch."""
        return values.sum(axis=1) if self.tells_totals else self.predictions(len(values))

    def instance(self, values: Floats) -> Instance:
        """Return `values` with the game's weights and predictions. An exact game says so in it."""
        if not self.tells_totals:
            return Instance(values, weights=self.weights, predictions=self._announcement)
        bare = Instance(values, weights=self.weights)
        return bare.replace(predictions=bare.totals, origin=Origin(prediction_mode=EXACT))

    def violation(self, values: Floats, told: Floats | None = None) -> str | None:
        """Return why no adversary could have played `values` in this game, or None.

        `told` has an instance's own predictions, if it is played with those.
        """
        # A game's exact predictions do not change what is legal in it.
        predictions = self._announcement if told is None else told
        instance = Instance(values, weights=self.weights, predictions=predictions)
        return self.constraint.violation(instance) or self.constraint.misprediction(instance)

    def admits(self, values: Floats) -> bool:
        """Return whether `values` is an instance, and a legal one."""
        try:
            return self.violation(values) is None
        except InputError:
            return False

    def project(self, values: Floats, duals: Floats | None = None) -> Flags:
        """Make a batch legal, in place, and say for which members that succeeded."""
        duals = np.ones_like(values[:, 0]) if duals is None else duals
        return self.constraint.project(values, self.weights, duals)


@dataclass(frozen=True)
class Match:
    """An allocator in a game. A randomised one is given several `runs` of each instance."""

    allocator: Rule
    game: Game
    runs: Runs = ONE_RUN

    def __str__(self) -> str:
        return f"{self.allocator.spec} under {self.game}"

    @property
    def is_randomised(self) -> bool:
        return self.runs.is_randomised

    @property
    def members(self) -> list["Match"]:
        """The match of each allocator that an instance is scored against."""
        return [self]

    def with_each(self, change: Callable[["Match"], "Match"]) -> "Match":
        """Return the match with `change` made to each of its members."""
        return change(self)

    @property
    def has_gradient(self) -> bool:
        return not self.is_randomised and self.allocator.has_gradient

    def remembering(self) -> "Match":
        """Return the match for a search, in which a function is asked each question once."""
        return self if self.is_randomised else replace(self, allocator=self.allocator.remembering())

    def announced(self) -> "Match":
        """Return the same match with the constraint's predictions, to play it item by item."""
        return replace(self, game=self.game.announced())

    def referee(
        self, batch: int, rng: Generators, predictions: Floats | None = None
    ) -> RunsReferee:
        """Return a referee for episodes that are played a few items at a time."""
        game = self.game
        predictions = game.predictions(batch) if predictions is None else predictions
        return RunsReferee(self.runs, self.allocator, predictions, game.weights, rng, game.items)

    def play(self, values: Floats, rng: np.random.Generator) -> Play:
        """Return the mean play of each instance."""
        predictions = self.game.predictions_for(values)
        return self.runs.play(self.allocator, values, predictions, self.game.weights, rng)

    def played(self, values: Floats, rng: np.random.Generator) -> list[Played]:
        """Return what `search_scores` takes."""
        predictions = self.game.predictions_for(values)
        return [self.runs.played(self.allocator, values, predictions, self.game.weights, rng)]

    def log_ratios(self, values: Floats, rng: np.random.Generator) -> Floats:
        objective = self.game.objective
        scores = search_scores(objective, self.played(values, rng))
        return np.maximum(scores, 0.0) if isinstance(objective, Fairness) else scores


@dataclass(frozen=True)
class JointMatch(Match):
    """Several allocators in one game. An instance scores the mean of their log ratios.

    An adversary can watch or probe only one of them: `allocator`, which has `place` in the list.
    """

    others: tuple[tuple[Rule, Runs], ...] = field(kw_only=True)
    place: int = field(kw_only=True)

    @classmethod
    def of(cls, members: Sequence[Match], watched: int = 0) -> Match:
        """Return the match of all `members`, which share a game. A single one is its own match."""
        one = members[watched]
        others = tuple((m.allocator, m.runs) for place, m in enumerate(members) if place != watched)
        return (
            cls(one.allocator, one.game, one.runs, others=others, place=watched) if others else one
        )

    def __str__(self) -> str:
        specs = "; ".join(member.allocator.spec for member in self.members)
        return f"all of [{specs}] under {self.game}"

    @property
    def members(self) -> list[Match]:
        members = [Match(rule, self.game, runs) for rule, runs in self.others]
        members.insert(self.place, Match(self.allocator, self.game, self.runs))
        return members

    def with_each(self, change: Callable[[Match], Match]) -> Match:
        return JointMatch.of(list(map(change, self.members)), self.place)

    @property
    def is_randomised(self) -> bool:
        return any(member.is_randomised for member in self.members)

    def remembering(self) -> Match:
        return self.with_each(Match.remembering)

    def played(self, values: Floats, rng: np.random.Generator) -> list[Played]:
        return [played for member in self.members for played in member.played(values, rng)]


class GameOptions(NamedTuple):
    """A game as it is asked for. None means that nobody has chosen yet."""

    constraint: ConstraintLike | None = None
    agents: int | None = None
    items: int | None = None
    objective: ObjectiveLike | None = None
    weights: ArrayLike | None = None
    predictions: str | None = None

    def checked(self) -> "GameOptions":
        """Return the options with whole sizes. Weights tell the number of agents."""
        agents = None if self.agents is None else whole_number("agents", self.agents, 1)
        items = None if self.items is None else whole_number("items", self.items, 1)
        if agents is None and self.weights is not None:
            agents = count_weights(self.weights)
        return self._replace(agents=agents, items=items)

    def otherwise(self, other: "GameOptions") -> "GameOptions":
        """Return these options, with `other`'s for what is still open."""
        chosen = {name: value for name, value in self._asdict().items() if value is not None}
        return other._replace(**chosen)

    def suited_to(self, rules: Sequence[Rule]) -> "GameOptions":
        """Return these options, with the first trained rule's game for what is still open."""
        trained = next(filter(None, (rule.trained_game for rule in rules)), None)
        if trained is None:
            return self
        asked = self.checked()
        own = GameOptions(**trained)
        for kind, registry in (("constraint", CONSTRAINTS), ("objective", OBJECTIVES)):
            require(
                getattr(asked, kind) is not None or registry.is_built_in(trained[kind]),
                f"the allocator was trained with {trained[kind]}, which is not built in; "
                f"give the {kind}",
            )
        if asked.constraint is not None:  # exact predictions went with the model's own constraint
            own = own._replace(predictions=None)
        if asked.agents not in (None, own.agents):
            own = own._replace(weights=None)
        return asked.otherwise(own)

    def at_sizes(self, sizes: Any) -> list[Game]:
        """Return the game at each size, as in "4x8,8x16", from the smallest to the largest."""
        if sizes is None:
            return [self.make()]
        require(self.agents is None and self.items is None, "give --sizes, or --agents and --items")
        try:
            if isinstance(sizes, str):
                sizes = [
                    map(int, size.lower().replace("×", "x").split("x")) for size in sizes.split(",")
                ]
            distinct = {(agents, items) for agents, items in sizes}
            pairs = sorted(distinct, key=lambda size: (size[0] * size[1], size))
        except (TypeError, ValueError):
            pairs = []
        require(pairs, "--sizes takes agents x items, as in 4x8,8x16,16x32")
        return [self._replace(agents=agents, items=items).make() for agents, items in pairs]

    def make(self) -> Game:
        """Return the game, with the defaults for what is still open."""
        asked = self.checked()
        agents = asked.agents or DEFAULT_AGENTS
        items = asked.items or DEFAULT_ITEMS
        check_size(agents, items)
        weights = np.array(checked_weights(asked.weights, agents))
        constraint = as_constraint(
            DEFAULT_CONSTRAINT if asked.constraint is None else asked.constraint
        )
        constraint.check_weights(weights)
        objective = as_objective("nash" if asked.objective is None else asked.objective)
        mode = ANNOUNCED if asked.predictions is None else asked.predictions
        return Game(constraint, agents, items, objective, weights, checked_prediction_mode(mode))


def make_match(
    allocator: AllocatorLike | list[AllocatorLike],
    *options: Any,
    score: str | None = None,
    **named: Any,
) -> Match:
    """Return the match of an allocator or a list, in the game that `GameOptions` makes of these."""
    rules = list(map(as_rule, allocator if isinstance(allocator, list) else [allocator]))
    game = GameOptions(*options, **named).suited_to(rules).make()
    runs = Runs(score=checked_score(score))
    return JointMatch.of([Match(rule, game, runs) for rule in rules])


def count_weights(weights: Any) -> int:
    require(
        isinstance(weights, list | tuple | range) or np.ndim(weights) == 1,
        f"weights needs one number for each agent, not {brief(weights)}",
    )
    require(len(weights), "weights is empty")
    return len(weights)


def unequal_or_none(weights: Floats) -> tuple[float, ...] | None:
    return None if weights.min() == weights.max() else tuple(weights.tolist())


def check_size(agents: int, items: int) -> None:
    require(
        agents * items <= MAX_GAME_VALUES and min(agents, items) <= MAX_SHORT_SIDE,
        f"a game has at most {MAX_GAME_VALUES:,} values (agents × items), "
        f"not {_count(agents)} × {_count(items)}",
    )


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**_MOST_DIGITS else f"more than 10^{_MOST_DIGITS}"

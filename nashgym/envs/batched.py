"""Actions, observations and rewards for a batch of episodes. Every env is a view of this."""

import copy
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike

from nashgym.core.arrays import Floats, Generators, Ints, Json
from nashgym.core.errors import InputError, brief, require, suggest, whole_number
from nashgym.core.limits import MAX_VALUES
from nashgym.envs.codings import CODINGS, action_count, as_continuous, encode
from nashgym.envs.hidden import Allocators, DrawnEpisodes, DrawnMatch, as_list, opponent_text
from nashgym.envs.observations import (
    FEATURES,
    REPLY_FEATURES,
    clock_entries,
    observation_size,
    observe,
    observe_each,
    observe_replies,
)
from nashgym.envs.rows import BY_AGENT, ROWS
from nashgym.game.episodes import Episodes
from nashgym.game.game import GameOptions, Match
from nashgym.game.home_game import warn_if_away
from nashgym.objectives.base import LARGEST_LOG_RATIO
from nashgym.usercode.constraints import ConstraintLike
from nashgym.usercode.objectives import ObjectiveLike
from nashgym.usercode.rules import as_rule
from nashgym.usercode.seeds import GlobalStream

# Without a cap on the pay, this log ratio stands for the infinite one of a starved agent.
STARVED_LOG_RATIO = 20.0
# With a cap, starvation pays this much more. A larger jump would swamp a learner's value function.
STARVATION_BONUS = 1.0

REWARDS = ("final", "dense")
OBSERVATIONS = ("flat", "replies", *BY_AGENT)

# The spaces carry the env's options under this name, so a saved model remembers them too.
OPTIONS_TAG = "nashgym_options"

_CLOCK_OF_A_ROW = slice(0, 5)  # the entries that count turns, in per-agent observations


class Payments:
    """What the adversary is paid for a batch of episodes, item by item."""

    def __init__(self, reward: str, cap: float | None) -> None:
        self.is_dense = choose("reward", reward, REWARDS) == "dense"
        self.cap = None if cap is None else _checked_cap(cap)

    def reset(self, batch: int) -> None:
        self.paid = np.zeros(batch)

    def pay(self, episodes: Episodes) -> Floats:
        """Return what has fallen due since the last call."""
        before = self.paid
        if episodes.over or self.is_dense:
            self.log_ratios = scores = episodes.log_ratios()
            if self.cap is None:
                finite_pay = scores
                starved_pay = STARVED_LOG_RATIO
            else:
                finite_pay = np.minimum(scores, self.cap)
                starved_pay = self.cap + STARVATION_BONUS
            # An agent may be fed later, so starvation pays only at the end.
            for_starvation = starved_pay if episodes.over else before
            self.paid = np.where(scores < np.inf, finite_pay, for_starvation)
        return self.paid - before


class BatchedEnv:
    """`batch` episodes in lockstep. The keyword arguments are those of `gym.make`."""

    def __init__(
        self,
        batch: int,
        allocator: Allocators = "set-aside-greedy",
        constraint: ConstraintLike | None = None,
        agents: int | None = None,
        items: int | None = None,
        objective: ObjectiveLike | None = None,
        reward: str = "final",
        coding: str = "relative",
        sort_agents: bool = False,
        log_observations: bool = True,
        weights: ArrayLike | None = None,
        observations: str = "flat",
        *,
        reward_cap: float | None = None,
        predictions: str | None = None,
    ) -> None:
        self.batch = whole_number("num_envs", batch, 1)
        self.game = GameOptions(constraint, agents, items, objective, weights, predictions).make()
        self.game.predictions(1)  # refuses exact ones now, and not at the first reset
        self.matches = [Match(as_rule(one), self.game) for one in as_list(allocator)]
        warn_if_away(self.matches)
        require(
            batch * self.game.agents * self.game.items <= MAX_VALUES,
            f"{batch:,} envs of this size would hold more than {MAX_VALUES:,} values",
        )
        self._payments = Payments(reward, reward_cap)
        self._decode = CODINGS[choose("coding", coding, list(CODINGS))]
        self._sort = _switch("sort_agents", sort_agents)
        self._logs = _switch("log_observations", log_observations)
        self._per_agent = choose("observations", observations, OBSERVATIONS) in BY_AGENT
        self._rows = ROWS.get(observations)
        self._replies = observations == "replies"
        require(
            not self._per_agent or (self._logs and not self._sort),
            "per-agent observations take neither sort_agents nor log_observations=False",
        )
        count = self.game.agents
        self._discrete = coding == "discrete"
        self.action_space: Any = (
            Discrete(action_count(count)) if self._discrete else Box(-1, 1, (count,), np.float32)
        )
        flat_size = observation_size(self.game) + (REPLY_FEATURES * count if self._replies else 0)
        features = self._rows.features if self._rows else FEATURES
        shape = (count, features) if self._per_agent else (flat_size,)
        self.observation_space = Box(-1, 1, shape, np.float32)
        self.options = {
            "coding": coding,
            "observations": observations,
            "sort_agents": self._sort,
            "log_observations": self._logs,
        }
        self._order = np.tile(np.arange(count), (batch, 1))
        game = self.game
        told = game.constraint.spec, count, game.items, game.objective.spec, game.unequal_weights
        for space in (self.action_space, self.observation_space):
            setattr(space, OPTIONS_TAG, {"game": told, "env": self.options})
        self._episodes: Episodes | None = None
        self._rngs: list[np.random.Generator] = []
        self._globals: GlobalStream | None = None  # a built-in allocator draws from none of them
        self._members = np.arange(batch)[:, None]

    @classmethod
    def of(cls, match: Match, batch: int, options: Json) -> "BatchedEnv":
        env = cls(batch, match.allocator, **match.game.options._asdict(), **options)
        env.match = match  # with a randomised rule's runs
        return env

    @property
    def match(self) -> Match:
        """The match of an env that has one allocator."""
        (match,) = self.matches
        return match

    @match.setter
    def match(self, match: Match) -> None:
        self.matches = [match]

    @property
    def title(self) -> str:
        """The game in words, which do not tell the allocator that was drawn."""
        return opponent_text(self.matches)

    @property
    def episodes(self) -> Episodes:
        if self._episodes is None:
            raise ResetNeeded("call reset() first")
        return self._episodes

    @property
    def paid(self) -> Floats:
        return self._payments.paid

    @property
    def log_ratios(self) -> Floats:
        return self._payments.log_ratios

    def reset(self, rng: Generators) -> np.ndarray:
        rngs = rng if isinstance(rng, list) else [rng]
        is_seeded_anew = rngs != self._rngs
        if is_seeded_anew and not all(match.allocator.is_deterministic for match in self.matches):
            self._globals = GlobalStream(_seed_from(rngs))
        self._rngs = rngs
        if len(self.matches) == 1:
            self._episodes = Episodes(self.match, self.batch, rng)
            self._drawn = np.zeros(self.batch, dtype=np.int64)
            if isinstance(self.match, DrawnMatch):
                self._episodes.match = self.match.first
        else:
            self._episodes = DrawnEpisodes(self.matches, self.batch, rng)
            self._drawn = self._episodes.drawn
        self._received = np.zeros((self.batch, self.game.agents))
        self._unit = float(self._episodes.guard.room[0, 0])
        self._payments.reset(self.batch)
        return self._observe()

    def step(self, actions: Any, single: bool = False) -> tuple[np.ndarray, Floats]:
        """Play one item, and return the observations and rewards.

        With `single`, the one action has no batch axis.
        """
        self.present(actions, single)
        if self._globals is None:
            self.episodes.settle()
        else:
            with self._globals:
                self.episodes.settle()
        return self.observe_reply(), self._payments.pay(self.episodes)

    def present(self, actions: Any, single: bool = False) -> None:
        """Turn the actions into the next items, which then wait for the allocator."""
        episodes = self.episodes
        if episodes.over:
            raise ResetNeeded("the episode is over; call reset() before the next step")
        shape = self.action_space.shape if single else (self.batch, *self.action_space.shape)
        chosen = checked_actions(actions, shape).reshape(self.batch, -1)
        if self._discrete:
            chosen = as_continuous(_whole(chosen[:, 0], self.action_space.n), self.game.agents)
        if self._sort:
            chosen[self._members, self._order] = chosen.copy()
        episodes.present(self._decode(chosen, episodes))

    def observe_reply(self) -> np.ndarray:
        """Return the observations after the allocator's reply. Call it once for each item."""
        episodes = self.episodes
        if self._replies:
            self._received += episodes.shares[:, episodes.played - 1]
        return self._observe()

    def actions_for(self, values: Floats) -> Floats:
        """Return the actions that would offer `values` (batch × agents) next."""
        return encode(self._decode, values, self.episodes)[self._members, self._order]

    def same_clock(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Return whether two observations agree in all that only the item's number decides."""
        clock = _CLOCK_OF_A_ROW if self._per_agent else clock_entries(self.game)
        clock = self._rows.clock if self._rows else clock
        return first.shape == second.shape and np.array_equal(first[..., clock], second[..., clock])

    def outcome(self) -> dict[str, np.ndarray]:
        """Return what the finished episodes came to, as arrays over the batch."""
        specs = np.array([match.allocator.spec for match in self.matches], dtype=object)
        return {
            "log_ratio": (self.paid if self._payments.cap is None else self.log_ratios).copy(),
            "starved": self.episodes.utilities == 0,
            "values": self.episodes.values.copy(),
            "predictions": self.episodes.predictions.copy(),
            "weights": np.tile(self.game.weights, (self.batch, 1)),
            "allocator": specs[self._drawn],
            "constraint": np.full(self.batch, self.game.constraint.spec, dtype=object),
            "objective": np.full(self.batch, self.game.objective.spec, dtype=object),
        }

    def infos(self) -> list[Json]:
        """Return the outcome, episode by episode."""
        outcome: Json = self.outcome()
        outcome["log_ratio"] = outcome["log_ratio"].tolist()
        return [dict(zip(outcome, row, strict=True)) for row in zip(*outcome.values(), strict=True)]

    def _observe(self) -> np.ndarray:
        if self._rows:
            return self._rows.observe(self.episodes)
        if self._per_agent:
            return observe_each(self.episodes, self._unit)
        observations, self._order = observe(
            self.episodes, self._unit, sort=self._sort, logs=self._logs
        )
        if not self._replies:
            return observations
        replies = observe_replies(self.episodes, self._unit, self._received)
        in_slots = replies[self._members, self._order].reshape(self.batch, -1)
        return np.concatenate([observations, in_slots], axis=1)


def _checked_cap(cap: Any) -> float:
    is_number = isinstance(cap, numbers.Real) and not isinstance(cap, bool)
    require(
        is_number and 0 < cap <= LARGEST_LOG_RATIO,
        f"reward_cap is a log ratio above 0 and at most {LARGEST_LOG_RATIO:g}, not {brief(cap)}",
    )
    return float(cap)


def choose(name: str, value: str, choices: Sequence[str]) -> str:
    require(value in choices, f"unknown {name} {brief(value)}; {suggest(str(value), choices)}")
    return value


def _switch(name: str, value: bool) -> bool:
    require(value in (True, False), f"{name} is true or false, not {brief(value)}")
    return bool(value)


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.array(actions, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"an action is an array of shape {shape}, not {brief(actions)}") from None
    if array.shape != shape:
        raise InputError(f"an action has shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError("the action holds NaN or infinity")
    return array


def _whole(actions: Floats, count: int) -> Ints:
    require(
        ((actions >= 0) & (actions < count) & (actions % 1 == 0)).all(),
        f"a discrete action is a whole number from 0 to {count - 1}",
    )
    return actions.astype(np.int64)


def _seed_from(rngs: list[np.random.Generator]) -> int:
    """Return a seed that depends on all these generators, without drawing from them."""
    next_words = [int(copy.deepcopy(rng.bit_generator).random_raw()) for rng in rngs]
    return int(np.random.SeedSequence(next_words).generate_state(1)[0])


def reseeded(rngs: list[np.random.Generator], seeds: Any) -> list[np.random.Generator]:
    """Return a generator for each env, seeded as a single env with that seed would be.

    A whole number seeds env i with that plus i. An env whose seed is None keeps its stream.
    """
    if seeds is None:
        return rngs
    if not isinstance(seeds, Sequence | np.ndarray):
        first = whole_number("seed", seeds, 0)
        seeds = range(first, first + len(rngs))
    require(len(seeds) == len(rngs), f"{len(rngs)} envs take as many seeds, not {brief(seeds)}")
    return [
        rng if seed is None else np.random.default_rng(whole_number("seed", seed, 0))
        for rng, seed in zip(rngs, seeds, strict=True)
    ]

"""Any adversary, as the opponent of a learner that allocates and answers item by item."""

import contextlib
import inspect
import numbers
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.learned.folder import RECORD
from nashgym.adversaries.learned.player import ModelAdversary, PolicyPlayer
from nashgym.adversaries.lookup import FloorPlayer, as_adversary, names_instance
from nashgym.adversaries.scripted.base import OwnScript, Script
from nashgym.adversaries.search.runtime import Budget, Find, Search, SearchOver
from nashgym.adversaries.simple_players import FixedInstance
from nashgym.allocators.base import ALLOCATORS
from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import InputError, require
from nashgym.core.instance import EXACT, Instance, is_told_totals, origin_of
from nashgym.envs.batched import BatchedEnv
from nashgym.envs.hidden import DrawnMatch
from nashgym.envs.ids import V1_DEFAULTS
from nashgym.files import load
from nashgym.game.episodes import Episodes
from nashgym.game.game import Game, GameOptions, Match
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.usercode.calls import Call, preparing
from nashgym.usercode.models import is_model
from nashgym.usercode.rules import Rule, as_rule
from nashgym.usercode.seeds import seeded_globals

# One episode, as a batch of one. It is yielded with each item presented, for the env to settle.
Turns = Iterator[Episodes]

SEARCH_EVALUATIONS = 5000  # about a tenth of a second in the default game
_KEPT_FINDS = 1000  # older ones were made against a learner that has long since changed
SEEDS = 2**32


class Opponent:
    """One adversary. It is asked to `complete` the game, then to `prepare`, and then to `play`."""

    name: str
    runs_user_code = False  # which may draw from the global generators
    fits_any_size = False

    def complete(self, asked: GameOptions) -> GameOptions:
        """Return `asked` with this adversary's preferences, or raise if it cannot play that."""
        return asked

    def prepare(self, match: Match, stand_in: Rule) -> None:
        """Get ready for the learner's match, or raise `InputError` if it does not fit the game."""
        self.match = match

    def play(self, rng: np.random.Generator) -> Turns:
        raise NotImplementedError


def as_opponents(adversary: Any, has_weights: bool, name: str = "the instance") -> list[Opponent]:
    """Return an opponent for an adversary, or for each member of a list or a folder of them.

    With `has_weights`, the user gave the game's, and they override those of an instance.
    """
    members = _members_of(adversary)
    if members is not None:
        require(members, "the pool of adversaries is empty")
        return [
            opponent
            for number, member in enumerate(members, 1)
            for opponent in as_opponents(member, has_weights, f"instance {number} of the pool")
        ]
    is_named = isinstance(adversary, str | os.PathLike)
    if is_named and names_instance(os.fspath(adversary)):
        return [_Fixed(load(adversary), os.fspath(adversary), has_weights)]
    adversary = getattr(adversary, "instance", adversary)  # such as the result of an attack
    is_table = isinstance(adversary, Instance | np.ndarray | list | dict)
    if is_table or hasattr(adversary, "columns"):
        try:
            return [_Fixed(load(adversary), name, has_weights)]
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if _is_stream(adversary):
        return [_Stream(adversary, has_weights)]
    if isinstance(adversary, str) and adversary == "random":
        return [_Random()]
    return [_as_opponent(as_adversary(adversary))]


def game_for(opponents: Sequence[Opponent], asked: GameOptions) -> Game:
    """Return the game that the first opponents prefer, with as many items as any of them needs."""
    options = asked
    lengths = []
    for opponent in sorted(opponents, key=lambda opponent: opponent.fits_any_size):
        options = opponent.complete(options._replace(items=asked.items))
        lengths.append(options.items or 0)
    game = options._replace(items=max(lengths) or None).make()
    for opponent in opponents:
        opponent.complete(game.options)
    return game


def _members_of(adversary: Any) -> list[Any] | None:
    """Return the members of a pool, or None if `adversary` is a single one."""
    if isinstance(adversary, np.ndarray):
        return list(adversary) if adversary.ndim == 3 else None
    if isinstance(adversary, list | tuple) and not is_model(adversary):
        has_rows = adversary and all(map(_is_row, adversary))
        return None if has_rows and isinstance(adversary, list) else list(adversary)
    is_spec = isinstance(adversary, str) and ADVERSARIES.is_built_in(adversary)
    if is_spec or not isinstance(adversary, str | os.PathLike):
        return None
    if not os.path.isdir(adversary) or Path(adversary, RECORD).exists():  # noqa: PTH112
        return None
    files = sorted(path for path in Path(adversary).iterdir() if not path.name.startswith("."))
    require(files, f"the folder {os.fspath(adversary)} holds no instance")
    return files


def _is_row(thing: Any) -> bool:
    is_sequence = isinstance(thing, list | tuple) or np.ndim(thing) == 1
    return is_sequence and all(isinstance(entry, numbers.Real) for entry in thing)


def _is_stream(thing: Any) -> bool:
    """Return whether `thing` is a function that can be called with a `seed` and nothing else."""
    if not (inspect.isfunction(thing) or inspect.ismethod(thing) or isinstance(thing, partial)):
        return False
    signature = inspect.signature(thing)
    try:
        signature.bind(seed=0)
    except TypeError:
        return False
    return "seed" in signature.parameters


def _as_opponent(player: Adversary) -> Opponent:
    if isinstance(player, Script | OwnScript):
        return _Scripted(player)
    if isinstance(player, PolicyPlayer | ModelAdversary):
        return _Policy(player)
    if isinstance(player, FloorPlayer):
        return _Floor(player)
    return Searching(player)


def _in_order(
    match: Match, values: Floats, rng: np.random.Generator, told: Floats | None = None
) -> Turns:
    """Present a legal instance as it is, with the game's predictions unless it is `told` others."""
    predictions = match.game.predictions_for(values[None]) if told is None else told[None].copy()
    episodes = Episodes(match, 1, rng, predictions)
    for item in values:
        episodes.present(item[None], guarded=False)
        yield episodes


class _Fixed(Opponent):
    """One instance, which is played as it is or refused. Idle items make it long enough."""

    def __init__(self, instance: Instance, name: str, has_weights: bool) -> None:
        self.name = name
        self._instance = instance
        self._has_weights = has_weights

    def complete(self, asked: GameOptions) -> GameOptions:
        instance = self._instance
        if asked.constraint is None and not origin_of(instance).constraint:
            # As in `replay`: a table from elsewhere has no limits, and its totals are known.
            mode = EXACT if instance.predictions is None else None
            asked = asked.otherwise(GameOptions(constraint="free", predictions=mode))
        is_shorter = instance.items < (asked.items or 0)
        own = asked._replace(items=None) if is_shorter else asked
        options = FixedInstance(instance, self.name).complete(own)
        return options._replace(items=asked.items or instance.items)

    def prepare(self, match: Match, stand_in: Rule) -> None:
        self.match = match
        game = match.game
        instance = self._instance
        require(
            self._has_weights
            or np.allclose(budgets_of(instance.weights), budgets_of(game.weights), atol=0),
            f"{self.name} has other weights than the game; give weights for the whole pool",
        )
        self._values = np.pad(instance.worth, ((0, game.items - instance.items), (0, 0)))
        has_own = not (game.tells_totals or is_told_totals(instance))
        self._told = instance.predictions if has_own else None
        problem = game.violation(self._values, self._told)
        require(problem is None, f"{self.name} does not fit {game.constraint.spec}: {problem}")

    def play(self, rng: np.random.Generator) -> Turns:
        return _in_order(self.match, self._values, rng, self._told)


class _Stream(Opponent):
    """A user's function of a seed, which gives each episode's instance."""

    runs_user_code = True

    def __init__(self, draw: Callable[..., Any], has_weights: bool) -> None:
        self.name = getattr(getattr(draw, "func", draw), "__name__", "stream")
        self._draw = draw
        self._has_weights = has_weights
        with seeded_globals(0):
            self._sample = self._drawn(0)

    def complete(self, asked: GameOptions) -> GameOptions:
        return self._sample.complete(asked)

    def prepare(self, match: Match, stand_in: Rule) -> None:
        self.match = match
        self._stand_in = stand_in
        self._sample.prepare(match, stand_in)

    def play(self, rng: np.random.Generator) -> Turns:
        drawn = self._drawn(int(rng.integers(SEEDS)))
        drawn.complete(self.match.game.options)
        drawn.prepare(self.match, self._stand_in)
        return drawn.play(rng)

    def _drawn(self, seed: int) -> _Fixed:
        name = f"the stream {self.name} with seed {seed}"
        with preparing(Call("adversary", self.name), name):
            return _Fixed(load(self._draw(seed=seed)), name, self._has_weights)


class _Floor(Opponent):
    """An instance that is drawn from a floor's lottery."""

    def __init__(self, player: FloorPlayer) -> None:
        self.name = player.name
        self._player = player

    def complete(self, asked: GameOptions) -> GameOptions:
        return self._player.complete(asked)

    def prepare(self, match: Match, stand_in: Rule) -> None:
        self.match = match
        self._player.check(match.game)

    def play(self, rng: np.random.Generator) -> Turns:
        lottery = self._player.lottery
        game = self.match.game
        chances = lottery.probabilities / lottery.probabilities.sum()
        index = int(rng.choice(len(chances), p=chances))
        drawn = lottery.part(index, index + 1).enlarged(game.agents, game.items)
        return _in_order(self.match, drawn.values[0], rng)


class _Scripted(Opponent):
    """A construction or a user's generator, which is sent the learner's own shares."""

    fits_any_size = True

    def __init__(self, script: Script | OwnScript) -> None:
        self.name = script.spec or script.name
        self.runs_user_code = isinstance(script, OwnScript)
        self._script = script

    def complete(self, asked: GameOptions) -> GameOptions:
        return self._script.complete(asked)

    def prepare(self, match: Match, stand_in: Rule) -> None:
        self.match = match
        match.game.predictions(1)  # refuses exact ones
        if isinstance(self._script, Script):
            trial = Match(as_rule("uniform"), match.game)
            self._script.check(self._script.build(trial, np.random.default_rng(0)), match.game)

    def play(self, rng: np.random.Generator) -> Turns:
        script = self._script
        episodes = Episodes(self.match, 1, rng)
        for item in script.proposals(episodes):
            episodes.present(item[None], guarded=isinstance(script, OwnScript))
            yield episodes
        if isinstance(script, Script):  # what it plays depends on the shares
            script.check(episodes.values[0], episodes.game)
        else:
            episodes.game.instance(episodes.values[0])  # refuses values outside the float range


class _InEnv(Opponent):
    """An adversary that acts in its own env, where the learner is the allocator."""

    def _make_env(self, match: Match, fitted_to: Rule, options: Json) -> None:
        """Some codings fit themselves to a rule by probing it, which a learner does not allow."""
        self.match = match
        drawn = DrawnMatch(match.allocator, match.game, first=Match(fitted_to, match.game))
        self._envs = BatchedEnv.of(drawn, 1, options)

    def _actor(self, rng: np.random.Generator) -> Callable[[np.ndarray], Any]:
        """Return the function from an observation to an action, for one episode."""
        raise NotImplementedError

    def play(self, rng: np.random.Generator) -> Turns:
        envs = self._envs
        act = self._actor(rng)
        observations = envs.reset(rng)
        for item in range(envs.game.items):
            with preparing(Call("adversary", self.name), f"adversary {self.name}, item {item + 1}"):
                envs.present(act(observations[0]), single=True)
            yield envs.episodes
            observations = envs.observe_reply()


class _Random(_InEnv):
    """Uniform actions in `nashgym/Adversary-v1`."""

    name = "random"

    def prepare(self, match: Match, stand_in: Rule) -> None:
        self._make_env(match, stand_in, {"coding": V1_DEFAULTS["coding"]})

    def _actor(self, rng: np.random.Generator) -> Callable[[np.ndarray], Any]:
        return lambda _: rng.uniform(-1, 1, self.match.game.agents)


class _Policy(_InEnv):
    """The deterministic actions of a trained policy, a model or a function."""

    def __init__(self, player: PolicyPlayer | ModelAdversary) -> None:
        self.name = player.spec
        self.runs_user_code = isinstance(player, ModelAdversary)
        self._player = player

    def complete(self, asked: GameOptions) -> GameOptions:
        return self._player.complete(asked)

    def prepare(self, match: Match, stand_in: Rule) -> None:
        player = self._player
        if isinstance(player, ModelAdversary):
            self._make_env(match, stand_in, player._options)
            player._actor(self._envs)  # refuses a game of another size
            return
        rival = player.run_record.allocators[0]
        fitted_to = as_rule(rival) if ALLOCATORS.is_built_in(rival) else stand_in
        self._make_env(match, fitted_to, player.policy.env_options)

    def _actor(self, rng: np.random.Generator) -> Callable[[np.ndarray], Any]:
        player = self._player
        if isinstance(player, ModelAdversary):
            return player._actor(self._envs)
        return lambda observation: player.policy.act(observation[None], np.zeros(1), rng)[0]


class Searching(Opponent):
    """A search needs a fixed rule, so it plays what it has found against rules that it was given.

    The first of those is the stand-in, with a fixed seed so that every env has the same finds.
    """

    def __init__(self, player: Adversary) -> None:
        self.name = player.spec or player.name
        self._player = player
        self.finds: deque[Floats] = deque(maxlen=_KEPT_FINDS)

    def complete(self, asked: GameOptions) -> GameOptions:
        return self._player.complete(asked)

    def prepare(self, match: Match, stand_in: Rule) -> None:
        self.match = match
        self.finds.extend(find.values for find in self.search(stand_in, SEARCH_EVALUATIONS, seed=0))

    def search(self, rule: Rule, evaluations: int, seed: int) -> list[Find]:
        """Return the finds of a new search against `rule`, of which the hardest is last."""
        match = replace(self.match, allocator=rule).remembering()
        budget = Budget(evaluations=evaluations)
        search = Search(match, budget, np.random.default_rng(seed), method=self._player.name)
        with seeded_globals(seed), contextlib.suppress(SearchOver):
            self._player.run(search)
        finds = [find for find in search.finds if match.game.admits(find.values)]
        require(finds, f"{self.name} found no legal instance for {match}")
        return finds

    def play(self, rng: np.random.Generator) -> Turns:
        return _in_order(self.match, self.finds[int(rng.integers(len(self.finds)))], rng)

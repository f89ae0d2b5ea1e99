"""Making an adversary of whatever a user gives as one: code, a trained policy or a floor."""

import functools
import hashlib
import inspect
import itertools
import os
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.learned.folder import RECORD
from nashgym.adversaries.learned.player import ModelAdversary, PolicyPlayer
from nashgym.adversaries.learned.recipe import ALGORITHMS
from nashgym.adversaries.scripted.base import OwnScript
from nashgym.adversaries.search.runtime import Search
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats
from nashgym.core.display import counted, ratio_text
from nashgym.core.errors import require
from nashgym.core.registry import Library, construct
from nashgym.core.specs import join_spec, parameters_of, read_parameters, split_spec
from nashgym.files import RECORD_LIBRARY
from nashgym.game.game import Game, GameOptions
from nashgym.game.lottery import Lottery, check_size
from nashgym.storage.floor_library import load_lottery, names_floor
from nashgym.usercode.fingerprints import DIGEST_LENGTH
from nashgym.usercode.lookup import make_part
from nashgym.usercode.models import refuse_zip, trained_as_allocator

AdversaryLike = Any  # what `as_adversary` takes; a model has no type that is cheap to import

# The trained policies that come with nashgym. Each has a folder, and plays any size.
SHIPPED = Path(__file__).parent / "learned" / "agents"
AGENT_LIBRARY = Library("agent:", SHIPPED, f"/{RECORD}")

_VALUES_AT_ONCE = 100_000  # a batch of a floor's instances then takes under a megabyte
# Every instance is played, whatever the budget, and this many values take about half a minute.
_MOST_PLAYED_VALUES = 60_000_000


def as_adversary(adversary: AdversaryLike) -> Adversary:
    """Make an adversary of a spec, a floor, a folder that `train` wrote, a model or a function.

    A function may be a generator, and a model may come in a pair with its `VecNormalize`.
    """
    if isinstance(adversary, Adversary):
        return adversary
    if isinstance(getattr(adversary, "lottery", None), Lottery):  # what `floor` returned
        return FloorPlayer(adversary.lottery, "a floor")
    if names_floor(adversary):
        return FloorPlayer(load_lottery(adversary), os.fspath(adversary))
    if isinstance(adversary, str | os.PathLike) and (policy := _trained_policy(adversary)):
        return policy
    is_spec = isinstance(adversary, str)
    if is_spec:
        _refuse_mistaken_name(split_spec(adversary)[0])
    return make_part(ADVERSARIES, adversary, functools.partial(_adapt, is_spec=is_spec))


def names_instance(name: str) -> bool:
    """Return whether `name` is a record or an instance's file, and not an adversary's spec."""
    if ADVERSARIES.is_built_in(name) or name.lower().endswith((".py", ".zip")):
        return False
    is_file = os.path.isfile(name) or name.lower().endswith(".json")  # noqa: PTH113 (never raises)
    return RECORD_LIBRARY.claims(name) or (is_file and not names_floor(name))


@functools.cache
def shipped(name: str) -> PolicyPlayer:
    """Return the policy that `agent:NAME` stands for."""
    return PolicyPlayer(AGENT_LIBRARY.path(name).parent, name)


def _trained_policy(given: str | os.PathLike[str]) -> PolicyPlayer | None:
    """Return the policy in a folder or in the library, or None if `given` is a spec of code."""
    path = os.fspath(given)
    is_folder = os.path.isdir(path)  # noqa: PTH112 (never raises)
    refuse_zip(path, "--adversary model.py:model")
    if isinstance(given, os.PathLike):
        return PolicyPlayer(Path(given))
    # A user's own module may be called `agent` too.
    if AGENT_LIBRARY.claims(given) and (given in AGENT_LIBRARY.names() or not find_spec("agent")):
        return shipped(given)
    if not ADVERSARIES.is_built_in(given) and is_folder:
        return PolicyPlayer(Path(given))
    return None


def _refuse_mistaken_name(name: str) -> None:
    require(":" in name or name.endswith(".py") or os.sep not in name, f"there is no folder {name}")
    require(not name.endswith(".json"), f"{name} is no floor file; an instance is given as --start")
    require(
        name.lower() not in ALGORITHMS,
        f"{name} must be trained first: run nashgym train, and give its folder as the adversary",
    )


def _adapt(name: str, code: Any, texts: dict[str, str], is_spec: bool) -> Adversary:
    """Make an adversary of a user's class, generator function, policy function or model."""
    label = name if is_spec else getattr(code, "__name__", "script")
    if inspect.isclass(code) and issubclass(code, Adversary):
        return construct(code, label, read_parameters(label, parameters_of(code), texts))
    if inspect.isgeneratorfunction(code):
        declared = parameters_of(code, skip=2)  # after the agents and the items
        return OwnScript(label, code, read_parameters(label, declared, texts))
    declared = parameters_of(code, skip=1) if inspect.isfunction(code) else {}
    required = {key for key, parameter in declared.items() if parameter.default is parameter.empty}
    require(
        required <= texts.keys(),
        f"the adversary {label} must be a function of one observation, or a generator function of "
        "(agents, items)",
    )
    if parameters := read_parameters(label, declared, texts):
        code = functools.partial(code, **parameters)
    if isinstance(code, Adversary):
        adversary = code
    else:
        is_pair = isinstance(code, tuple | list) and len(code) == 2
        require(
            not trained_as_allocator(code[0] if is_pair else code),
            "this model was trained as the allocator, so it cannot be the adversary",
        )
        adversary = ModelAdversary(*code) if is_pair else ModelAdversary(code)
    if is_spec:
        adversary.name = name
        adversary.spec = join_spec(name, parameters)
    return adversary


class FloorPlayer(Adversary):
    """An adversary that plays every instance of a floor, with cloned agents in a larger game."""

    searches = False

    def __init__(self, lottery: Lottery, name: str) -> None:
        self.lottery = lottery
        self.name = name
        self.spec = name

    def complete(self, asked: GameOptions) -> GameOptions:
        lottery = self.lottery
        agents = asked.agents or lottery.agents
        items = asked.items or lottery.items + bool(agents % lottery.agents)
        constraint = CONSTRAINTS.stored(lottery.constraint) if asked.constraint is None else None
        weights = lottery.part(0, 1).enlarged(agents, items).weights
        own = GameOptions(
            constraint=constraint, agents=agents, items=items, objective=None, weights=weights
        )
        return asked.otherwise(own)

    def fingerprint(self) -> str:
        return hashlib.sha256(self.lottery.values.tobytes()).hexdigest()[:DIGEST_LENGTH]

    def check(self, game: Game) -> None:
        """Raise `InputError` unless every instance is legal in the game."""
        check_size(len(self.lottery.values), game.agents, game.items, _MOST_PLAYED_VALUES, "play")
        for number, values in enumerate(itertools.chain.from_iterable(self._batches(game)), 1):
            problem = game.violation(values)
            require(
                problem is None,
                f"instance {number} of {self.name} does not fit {game.constraint.spec}: {problem}",
            )

    def run(self, search: Search) -> None:
        game = search.game
        lottery = self.lottery
        self.check(game)
        scores = [
            search.record(batch, search.match.log_ratios(batch, search.rng))
            for batch in self._batches(game)
        ]
        drawn = lottery.probabilities > 0
        log_ratios = np.concatenate(scores)[drawn]
        mean = np.exp(np.average(log_ratios, weights=lottery.probabilities[drawn]))
        note = f"This is the hardest of the lottery's {counted(len(drawn), 'instance')}."
        if np.isfinite(mean):
            note += f" The geometric mean of the ratio over the lottery is {ratio_text(mean)}."
        search.notes.append(note)

    def _batches(self, game: Game) -> Iterator[Floats]:
        """Enlarge a few instances at a time, since all of them may not fit into memory."""
        step = max(_VALUES_AT_ONCE // (game.agents * game.items), 1)
        for start in range(0, len(self.lottery.values), step):
            part = self.lottery.part(start, start + step)
            yield np.array(part.enlarged(game.agents, game.items).values)

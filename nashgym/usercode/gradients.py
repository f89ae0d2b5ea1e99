"""The gradient of a rule that gives none, from a tape of what its `allocate` does."""

import contextlib
import copy
import inspect
import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nashgym.core.arrays import Flags, Floats
from nashgym.core.errors import NashgymError, UserCodeError
from nashgym.numeric.sparse import Pullback, SparseValues
from nashgym.numeric.tape import LostNumber, Recording, Tape
from nashgym.numeric.traced import results
from nashgym.numeric.traced_operations import TracedArithmetic
from nashgym.usercode.calls import HANG, Pulse, running
from nashgym.usercode.driver import FLOATS, Numbers, play_stream
from nashgym.usercode.private_copy import adopt_arrays, private_copy
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals
from nashgym.usercode.tracebacks import at_line, definition_frames, describe_exception, users_frames

# Each is a float or an array of floats.
FloatParameters = dict[str, Any]

# The check lowers each value by up to this part, which takes it off ties and kinks.
_JITTER = 1e-3
# In log value. A difference may straddle a jump or drown in rounding, so one good step is enough.
_STEPS = 1e-6, 1e-8, 1e-7, 1e-4
# Of the gradient's length, and of a utility. A wrong gradient is so near once in a thousand steps.
_TOLERANCE = 1e-3


class NoGradientError(NashgymError):
    """A rule's play cannot be followed. The message says why, and at which line."""


class _Episode(NamedTuple):
    """A recorded episode. It can be replayed only on inputs with the same `layout`."""

    layout: Any
    recording: Recording
    utilities: np.ndarray  # their slots


@dataclass(frozen=True)
class TapedPlay:
    """One play. Each method takes a number for each agent, and derives Σ number·utility."""

    stream: SparseValues
    parameters: FloatParameters
    _episode: _Episode
    _memory: Floats

    @property
    def utilities(self) -> Floats:
        return np.asarray(self._memory[self._episode.utilities])

    def in_log_values(self, slopes: Floats) -> Floats:
        """Return the derivative in the logarithm of each value of the stream."""
        stream = self.stream
        entries = stream.items * stream.shape[1] + stream.agents
        return np.asarray(self._in_inputs(slopes)[entries] * stream.values)

    def in_parameters(self, slopes: Floats) -> FloatParameters:
        """Return the derivative in each of the parameters that the play was given."""
        in_inputs = self._in_inputs(slopes)
        places = _places(self.parameters, math.prod(self.stream.shape))
        return {
            name: in_inputs[first : first + math.prod(shape)].reshape(shape)[()]
            for name, first, shape in places
        }

    def _in_inputs(self, slopes: Floats) -> Floats:
        return self._episode.recording.pull_back(self._memory, self._episode.utilities, slopes)


class TapedRule:
    """Plays a rule on a tape, which is replayed for as long as each branch goes the same way.

    The methods raise `NoGradientError` if the rule does something that a tape cannot follow.

    Args:
        predictions: what the rule is told, or None for each instance's own totals.
        most_seconds: how long one recording may take.

    Attributes:
        seed: that of the rule's draws. A tape keeps them, so change it to see other runs.
        recordings: how often the rule's code has been followed.
    """

    def __init__(
        self,
        rule: Rule,
        weights: Floats,
        predictions: Floats | None,
        most_seconds: float = math.inf,
    ) -> None:
        self._rule = rule
        self._weights = weights
        self._predictions = predictions
        self._most_seconds = most_seconds
        self._episode: _Episode | None = None
        self.seed = 0
        self.recordings = 0

    def gradient(self, stream: SparseValues) -> tuple[Floats, Pullback]:
        """Return what `Allocator.gradient` does."""
        play = self.play(stream, {})
        return play.utilities, play.in_log_values

    def play(self, stream: SparseValues, parameters: FloatParameters) -> TapedPlay:
        """Play with these of the rule's `float_parameters` set, and followed as the values are."""
        inputs = np.concatenate([stream.dense().ravel(), *map(np.ravel, parameters.values())])
        is_valued = np.diff(stream.starts) > 0
        layout = self.seed, is_valued.tobytes(), list(_places(parameters, 0))
        if self._episode and self._episode.layout == layout:
            memory = self._episode.recording.replay(inputs)
            if memory is not None:
                return TapedPlay(stream, parameters, self._episode, memory)
        self._episode = _Episode(layout, *self._record(Tape(inputs), is_valued, parameters))
        self.recordings += 1
        return TapedPlay(stream, parameters, self._episode, self._episode.recording.first_memory)

    def check(self, values: Floats, rng: np.random.Generator) -> None:
        """Hold the gradient near an instance against finite differences of the untouched rule."""
        for step in _STEPS:
            self._episode = None  # another instance's record may break ties in a sort otherwise
            stream = SparseValues.of(values * (1 - _JITTER * rng.random(values.shape)))
            utilities, pullback = self.gradient(stream)
            direction = rng.standard_normal(len(stream.values))
            above = self._utilities_in_floats(stream, np.exp(step * direction))
            below = self._utilities_in_floats(stream, np.exp(-step * direction))
            if not np.allclose(utilities, (above + below) / 2, rtol=_TOLERANCE, atol=0):
                continue
            slopes = rng.uniform(1, 2, len(utilities)) / np.where(utilities > 0, utilities, np.inf)
            gradient = pullback(slopes)
            error = slopes @ (above - below) / (2 * step) - gradient @ direction
            if abs(error) <= _TOLERANCE * np.linalg.norm(gradient):
                return
        problem = "its recorded gradient disagrees with a finite difference"
        raise NoGradientError(at_line(problem, definition_frames(self._rule.source)))

    def _record(
        self, tape: Tape, is_valued: Flags, parameters: FloatParameters
    ) -> tuple[Recording, np.ndarray]:
        """Return the recording, and the slots of the final utilities."""
        numbers = _TracedNumbers(tape, self._most_seconds)
        values = results(tape, 0, (len(is_valued), len(self._weights)), float)
        followed = {
            name: results(tape, first, shape, float)
            for name, first, shape in _places(parameters, values.size)
        }
        with self._running() as pulse:
            rule = _with_parameters(private_copy(self._rule, numbers.arithmetic), followed)
            utilities = self._final_utilities(rule, values[is_valued], len(values), pulse, numbers)
            return tape.finish(), utilities.slots

    def _utilities_in_floats(self, stream: SparseValues, factors: Floats) -> Floats:
        values = stream._replace(values=stream.values * factors).dense()
        with self._running() as pulse:
            return np.asarray(self._final_utilities(self._rule, values, len(values), pulse, FLOATS))

    def _final_utilities(
        self, rule: Rule, values: Any, items: int, pulse: Pulse, numbers: Numbers
    ) -> Any:
        steps = play_stream(
            rule,
            values,
            items=items,
            weights=self._weights,
            predictions=values.sum(axis=0) if self._predictions is None else self._predictions,
            rng=np.random.default_rng(self.seed),
            pulse=pulse,
            numbers=numbers,
        )
        _, utilities = deque(steps, maxlen=1).pop()
        return utilities

    @contextlib.contextmanager
    def _running(self) -> Iterator[Pulse]:
        """Run the rule, where a failure only means that search must do without a gradient.

        It is no fault of the rule's, since an ascent also passes through illegal instances.
        """
        try:
            with seeded_globals(self.seed), running(self._rule.call) as pulse:
                yield pulse
        except UserCodeError as error:
            cause = error.__cause__
            if isinstance(cause, LostNumber):
                raise NoGradientError(at_line(str(cause), users_frames(cause))) from None
            if cause is None or error.kind == HANG:
                raise NoGradientError(f"on a tape, {str(error).partition(': ')[2]}") from None
            raise NoGradientError(f"on a tape it raised {describe_exception(cause)}") from None


def float_parameters(rule: Rule) -> FloatParameters:
    """Return the parameters that are floats or arrays of them. An object's are its attributes."""
    if _takes_arguments(rule):
        defaults = {name: each.default for name, each in rule.declared_parameters().items()}
        parameters = defaults | rule.parameters
    else:
        parameters = getattr(rule.source, "__dict__", {})
    return {
        name: value
        for name, value in parameters.items()
        if isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype == float)
    }


def _takes_arguments(rule: Rule) -> bool:
    return rule.is_function or inspect.isclass(rule.source)


def _with_parameters(rule: Rule, parameters: FloatParameters) -> Rule:
    if _takes_arguments(rule):
        return replace(rule, parameters=rule.parameters | parameters)
    source = copy.copy(rule.source)
    vars(source).update(parameters)
    return replace(rule, source=source)


def _places(parameters: FloatParameters, first: int) -> Iterator[tuple[str, int, tuple[int, ...]]]:
    """Yield each parameter's name, its first place among a tape's inputs, and its shape."""
    for name, value in parameters.items():
        yield name, first, np.shape(value)
        first += np.size(value)


class _TracedNumbers(Numbers):
    def __init__(self, tape: Tape, most_seconds: float) -> None:
        self.arithmetic = TracedArithmetic(tape)
        self._deadline = time.perf_counter() + most_seconds

    def is_valued(self, row: Any) -> bool:
        return True  # the other items are left out, so that this takes no branch

    def array(self, row: Any) -> Any:
        return self.arithmetic.array(row).astype(float)

    def weights(self, weights: Any) -> Any:
        return self.array(super().weights(weights))

    def read_only(self, array: Any) -> Any:
        return array  # a rule that writes into its inputs fails in floats

    def adopt(self, player: Any) -> None:
        adopt_arrays(player, self.arithmetic)

    def shares(self, answer: Any, shape: tuple[int, ...]) -> Any:
        if time.perf_counter() > self._deadline:
            raise LostNumber("recording one play takes too much of the time")
        shares = self.arithmetic.array(answer)
        return shares if shares.shape == shape[-1:] else shares.reshape(shape[-1])

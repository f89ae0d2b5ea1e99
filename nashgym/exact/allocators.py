"""The built-in allocators again, item by item in rationals, sharing no code with the fast ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from gmpy2 import mpq

from nashgym.exact.numbers import ONE, ZERO, Rational, Row, Rows, TooLongError, log1p, pi_squared


@dataclass
class Stream:
    """The valued items of an instance, and what an allocator is told."""

    items: Rows
    weights: Row
    predictions: Row
    effort: float  # what the arithmetic may still cost, roughly in microseconds

    @property
    def agents(self) -> int:
        return len(self.weights)

    def zeros(self) -> Row:
        return [ZERO] * self.agents

    def charge(self, number: Rational) -> None:
        self.effort -= self.agents * (4 + (number.denominator.bit_length() / 1000) ** 1.5 * 12)
        if self.effort < 0:
            raise TooLongError("the exact fractions grow too long; verify a shorter instance")


Rule = Callable[[Any, Stream], Iterator[Row]]
RULES: dict[str, Rule] = {}


def _rule(name: str) -> Callable[[Rule], Rule]:
    return lambda rule: RULES.setdefault(name, rule)


def _fill(stream: Stream, values: Row, promised: Row, earned: Row, supply: Rational) -> Row:
    """Water-fill on `promised + earned`, and add to `earned`."""
    weights, shares = stream.weights, stream.zeros()
    heights = sorted(
        ((promised[i] + earned[i]) / (values[i] * weights[i]), i)
        for i in range(stream.agents)
        if values[i]
    )
    volume, width, level = supply, ZERO, None
    for height, i in heights:
        if level is not None and height >= level:
            break
        volume, width = volume + weights[i] * height, width + weights[i]
        level = volume / width
    for height, i in heights:
        shares[i] = weights[i] * max(level - height, ZERO)
        earned[i] += shares[i] * values[i]
    stream.charge(level)
    return shares


def _auctions(
    stream: Stream,
    standing: Callable[[int, Rational, int], Rational] = lambda agent, won, sold: won,
    gain: Callable[[Rational], Rational] = lambda ratio: ratio,
) -> Iterator[Row]:
    """`standing` maps an agent, its winnings and the items sold to the U in its bid."""
    won = stream.zeros()
    for sold, values in enumerate(stream.items):
        bids = []
        for i, value in enumerate(values):
            if value:
                held = standing(i, won[i], sold)
                bids.append((not held, held and stream.weights[i] * gain(value / held), -i))
        winner = -max(bids)[2]
        won[winner] += values[winner]
        yield _all_to(winner, stream)


def _all_to(winner: int, stream: Stream) -> Row:
    return [ONE if i == winner else ZERO for i in range(stream.agents)]


def _mixed(allocator: Any, run: Callable[[Rational], Iterator[Row]]) -> Iterator[Row]:
    guesses = [mpq(ratio) for ratio, _ in allocator.mixture()]
    chances = [6 / (pi_squared() * k**2) for k in range(1, len(guesses))]
    chances.append(1 - sum(chances, ZERO))
    for splits in zip(*map(run, guesses), strict=True):
        yield [
            sum((chance * share for chance, share in zip(chances, column, strict=True)), ZERO)
            for column in zip(*splits, strict=True)
        ]


@_rule("uniform")
def _uniform(allocator: Any, stream: Stream) -> Iterator[Row]:
    return ([mpq(1, stream.agents)] * stream.agents for _ in stream.items)


@_rule("proportional")
def _proportional(allocator: Any, stream: Stream) -> Iterator[Row]:
    for values in stream.items:
        claims = [value / told for value, told in zip(values, stream.predictions, strict=True)]
        total = sum(claims, ZERO)
        yield [claim / total for claim in claims]


@_rule("utilitarian")
def _utilitarian(allocator: Any, stream: Stream) -> Iterator[Row]:
    return (_all_to(values.index(max(values)), stream) for values in stream.items)


@_rule("myopic-greedy")
def _myopic_greedy(allocator: Any, stream: Stream) -> Iterator[Row]:
    earned = stream.zeros()
    return (_fill(stream, values, stream.zeros(), earned, ONE) for values in stream.items)


@_rule("set-aside-greedy")
def _set_aside_greedy(allocator: Any, stream: Stream) -> Iterator[Row]:
    reserve, earned = mpq(allocator.reserve), stream.zeros()
    promised = [mpq(allocator.prior) * told / stream.agents for told in stream.predictions]
    for values in stream.items:
        greedy = _fill(stream, values, promised, earned, 1 - reserve)
        yield [reserve / stream.agents + share for share in greedy]


@_rule("half-and-half")
def _half_and_half(allocator: Any, stream: Stream) -> Iterator[Row]:
    n = stream.agents

    def run(ratio: Rational) -> Iterator[Row]:
        seen, earned = ZERO, stream.zeros()
        for values in stream.items:
            seen += sum(values, ZERO)
            greedy = _fill(stream, values, [seen / (2 * ratio * n * n)] * n, earned, ONE / 2)
            yield [mpq(1, 2 * n) + share for share in greedy]

    return _mixed(allocator, run)


@_rule("rounded-greedy")
def _rounded_greedy(allocator: Any, stream: Stream) -> Iterator[Row]:
    def run(ratio: Rational) -> Iterator[Row]:
        parts, earned = 1, stream.zeros()
        while 2**parts < ratio:
            parts += 1
        for values in stream.items:
            pieces = []
            for j in range(1, parts + 1):
                step = max(values) / 2**j
                rounded = [step if value >= step else ZERO for value in values]
                pieces.append(_fill(stream, rounded, stream.zeros(), earned, ONE / parts))
            yield [sum(column, ZERO) for column in zip(*pieces, strict=True)]

    return _mixed(allocator, run)


@_rule("pace")
def _pace(allocator: Any, stream: Stream) -> Iterator[Row]:
    return _auctions(stream)


@_rule("integral-greedy")
def _integral_greedy(allocator: Any, stream: Stream) -> Iterator[Row]:
    return _auctions(stream) if len(set(stream.weights)) == 1 else _auctions(stream, gain=log1p)


@_rule("constrained-pace")
def _constrained_pace(allocator: Any, stream: Stream) -> Iterator[Row]:
    low, high = mpq(allocator.low), mpq(allocator.high)
    return _auctions(stream, lambda _, won, t: min(max(won, low * t), high * t) if t else ONE)


@_rule("seeded-pace")
def _seeded_pace(allocator: Any, stream: Stream) -> Iterator[Row]:
    return _auctions(stream, lambda _, won, t: mpq(allocator.seed) + won)


@_rule("set-aside-pace")
def _set_aside_pace(allocator: Any, stream: Stream) -> Iterator[Row]:
    n = stream.agents
    for whole in _auctions(stream, lambda i, won, t: stream.predictions[i] / (2 * n) + won / 2):
        yield [mpq(1, 2 * n) + share / 2 for share in whole]

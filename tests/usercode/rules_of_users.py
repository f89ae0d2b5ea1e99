"""Rules in the many styles in which people write them. None has an optional method."""

import functools
import heapq
import math
import statistics
from collections import defaultdict, deque
from dataclasses import dataclass, field
from math import exp, sqrt

import numpy
import numpy as np
import scipy.special
from numpy import zeros
from scipy.special import expit, logsumexp, softmax

import nashgym
from nashgym import water_fill
from nashgym.allocators import PGreedy, SetAsideGreedy

EPSILON = 1e-9
TIERS = np.array([0.5, 0.3, 0.2])


def normalised(claims):
    total = claims.sum()
    return claims / total if total > 0 else np.full(len(claims), 1 / len(claims))


def squares(values, utilities):
    return values**2 / (values**2).sum()


def soft(values, utilities, heat=3.0):
    claims = np.exp(heat * (values / values.max() - utilities / (utilities.max() + values.max())))
    return claims / claims.sum()


def roots_and_logs(values, utilities):
    claims = np.sqrt(values) * np.log1p(values / (utilities + 0.1)) + np.tanh(values) ** 2.7
    return normalised(claims / (1 + np.sqrt(utilities)))


def through_logarithms(values, utilities):
    with np.errstate(divide="ignore"):
        logs = 2 * np.log(values) - np.log(utilities + 0.05)
    return np.exp(logs - logsumexp(logs))


def by_scipy(values, utilities):
    gate = expit(utilities.mean() - utilities)
    return 0.5 * softmax(4 * values) + 0.5 * scipy.special.softmax(gate)


def in_plain_python(values, utilities):
    bids = [float(v) / sqrt(float(u) + 0.1) for v, u in zip(values, utilities, strict=True)]
    top = max(bids)
    claims = [exp(2 * (bid - top)) + math.log(1 + bid) * math.pow(bid, 1.5) for bid in bids]
    return [claim / sum(claims) for claim in claims]


def by_tiers(values, utilities):
    order = np.argsort(-values / (utilities + 0.1))[:3]
    shares = np.zeros_like(values, dtype=float)
    shares[order] = TIERS[: len(order)] * values[order]
    return normalised(shares)


def to_the_poorer_half(values, utilities):
    poorer = np.argsort(utilities)[: len(values) // 2 + 1]
    claims = np.full(len(values), 0.01)
    claims[poorer] += values[poorer]
    return claims / np.sum(claims)


@np.errstate(all="ignore")
def own_water_filling(values, utilities):
    values = np.asarray(values, dtype=np.float64)
    wanted = np.flatnonzero(values > 0)
    heights = (utilities[wanted] + 0.01) / values[wanted]
    ordered = np.sort(heights)
    levels = (1 + np.cumsum(ordered)) / np.arange(1, len(ordered) + 1)
    level = levels[np.nonzero(levels > ordered)[0][-1]]
    shares = zeros(values.shape)
    shares[wanted] = np.clip(level - heights, 0, None)
    return shares


def in_order_of_need(values, utilities):
    agents = len(values)
    shares, left = [0.0] * agents, 1.0
    for agent in sorted(
        range(agents), key=lambda i: values[i] / (utilities[i] + 0.1), reverse=True
    ):
        shares[agent] = min(left, 0.7 * values[agent] / max(values))
        left -= shares[agent]
        if left <= 0:
            break
    return numpy.array(shares)


def with_a_bonus(values, utilities):
    shares = np.empty(len(values))
    shares.fill(0.2 / len(values))
    winner = int(np.argmax(values / (utilities + 0.1)))
    poorest = min(range(len(values)), key=lambda agent: utilities[agent])
    part = float(values[winner] / values.sum())
    shares[winner] += 0.8 * part
    shares[poorest] += 0.8 * (1 - part)
    return shares


def with_masks(values, utilities):
    claims = (values > 0).astype(float)
    claims *= np.divide(values, utilities, out=np.ones(len(values)), where=utilities > 0)
    claims[(claims > 3) & (values > 0)] = 3
    behind = utilities <= np.median(utilities)
    claims[behind] *= 1 + utilities.std()
    return claims / np.linalg.norm(claims, 1)


def through_views(values, utilities):
    table = np.ones((2, len(values)))
    first, second = table
    first *= values
    second[1:] += np.diff(np.cumsum(utilities))
    table[1, 0] += utilities[0]
    return normalised(table.T @ np.array([1.0, 0.0]) / table[1] + np.roll(first, 1) ** 2)


def against_envy(values, utilities):
    envy = np.maximum(utilities[None, :] - utilities[:, None], 0).sum(axis=1)
    features = np.stack([values, envy, np.concatenate([values[1:], [values.mean()]])], axis=1)
    scores = np.einsum("ij,j->i", features, [1.0, 0.5, 0.1]) + np.prod(1 + values) / 100
    return normalised(np.nan_to_num(scores * values / values))


def with_weights_and_a_supply(values, utilities, weights, head_start=0.1):
    supply = 0.5 + 0.4 * values.max() / values.sum()
    greedy = water_fill(values, utilities + head_start, weights * (1 + values), supply)
    return greedy + (1 - supply) / len(values)


def with_imports_inside(values, utilities):
    import math as m

    from numpy import array

    typical = statistics.fmean(utilities) + 0.1
    return normalised(
        array([v * m.exp(-u / typical) for v, u in zip(values, utilities, strict=True)])
    )


def with_a_heap(values, utilities):
    best = heapq.nlargest(
        2, [(v / (u + 0.1), i) for i, (v, u) in enumerate(zip(values, utilities, strict=True))]
    )
    bids = {agent: bid for bid, agent in best}
    return [bids.get(agent, 0) / math.fsum(bids.values()) for agent in range(len(values))]


def _made_with(power):
    scratch = np.zeros(64)

    @functools.cache
    def floor_for(agents):
        return np.ones(agents) / agents / math.sqrt(agents)

    def from_a_closure(values, utilities):
        claims = scratch[: len(values)]
        claims[:] = np.vectorize(lambda value: value**power if value > 0 else 0.0)(values)
        return normalised(claims + floor_for(len(values)))

    return from_a_closure


from_a_closure = _made_with(1.5)


class Hopeful(nashgym.Allocator):
    def __init__(self, hope=1.0):
        self.hope = hope

    def start(self, setting):
        self.n, self.left = setting.agents, setting.predictions

    def allocate(self, values, utilities):
        self.left = np.maximum(self.left - values, 0)
        return nashgym.water_fill(values, utilities + self.hope * self.left / self.n)


class Priced(nashgym.Allocator):
    def start(self, setting):
        self.prices = np.ones(setting.agents)

    def allocate(self, values, utilities):
        typical = float(np.mean(utilities)) + 1e-6
        shares = np.zeros(len(values))
        for agent in range(len(values)):
            lead = min((utilities[agent] + 1e-6) / typical - 1, 2)
            self.prices[agent] = min(max(self.prices[agent] * np.exp(0.08 * lead), 0.2), 5)
            shares[agent] = (values[agent] / values.max() / self.prices[agent]) ** 1.5
        return shares / shares.sum()


class Branching(nashgym.Allocator):
    def start(self, setting):
        self.debts = defaultdict(float)
        self.recent = deque(maxlen=3)

    def allocate(self, values, utilities):
        self.recent.append(values.copy())
        trend = np.mean(list(self.recent), axis=0)
        claims = []
        for agent, value in enumerate(values.tolist()):
            if value > trend[agent]:
                claims.append(2 * value - trend[agent] + self.debts[agent])
            else:
                claims.append(value)
                self.debts[agent] += abs(value - trend[agent])
        return normalised(np.array(claims, dtype=float))


class Batched(nashgym.Allocator):
    batched = True

    def start(self, setting):
        self.seen = np.zeros(setting.predictions.shape)

    def allocate(self, values, utilities):
        self.seen += values
        claims = values / (self.seen + utilities + EPSILON)
        top = claims.argmax(axis=-1)
        claims[np.arange(len(claims)), top] *= 2
        claims += np.take_along_axis(claims, np.argsort(values, axis=-1), axis=-1)[:, :1]
        return claims / claims.sum(axis=-1, keepdims=True)


class Tidy(SetAsideGreedy):
    def allocate(self, values, utilities):
        shares = super().allocate(values, utilities).astype(float) * (values > 0)
        return shares / shares.sum()


class Blended(PGreedy):
    def allocate(self, values, utilities):
        return 0.9 * super().allocate(values, utilities) + 0.1 * np.ones(len(values)) / len(values)


@dataclass(slots=True)
class Ledger:
    agents: int
    spent: np.ndarray = field(init=False)

    def __post_init__(self):
        self.spent = np.zeros(self.agents)

    @property
    def discounts(self):
        return 0.5**self.spent


class Dual:
    """It is no subclass of ours, and keeps its state in an object of another class."""

    rate = 0.3

    def start(self, setting):
        self.ledger = Ledger(setting.agents)

    @staticmethod
    def bids(values, discounts):
        return np.power(values * discounts, 2)

    def allocate(self, values, utilities):
        assert isinstance(values, np.ndarray) and isinstance(values[0], float)
        shares = normalised(self.bids(values, self.ledger.discounts))
        self.ledger.spent += self.rate * shares
        return shares


class Damped(Dual):
    def allocate(self, values, utilities):
        return super(Damped, self).allocate(np.minimum(values, 0.2), utilities)  # noqa: UP008


class Network(nashgym.Allocator):
    def __init__(self):
        self.layer = np.linspace(-1, 1, 8).reshape(2, 4)
        self.output = np.array([0.5, -1.0, 2.0, 1.0])

    def allocate(self, values, utilities):
        hidden = np.tanh(np.column_stack([values, utilities]) @ self.layer)
        return water_fill(values, np.exp(hidden.dot(self.output)) * (utilities + 0.1))


RULES = {
    rule.__name__: rule
    for rule in (
        *(squares, soft, roots_and_logs, through_logarithms, by_scipy, in_plain_python, by_tiers),
        *(to_the_poorer_half, own_water_filling, in_order_of_need, with_a_bonus, with_masks),
        *(through_views, against_envy, with_weights_and_a_supply, with_imports_inside),
        *(with_a_heap, from_a_closure, Hopeful, Priced, Branching, Batched, Tidy, Blended),
        *(Dual, Damped, Network),
    )
} | {"an object": Network(), "a partial": functools.partial(soft, heat=2.0)}

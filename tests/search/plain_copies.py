"""The built-in divisible rules, as a user would write them from their descriptions."""

import math

import numpy as np

from nashgym import Allocator, water_fill


class MyopicGreedy(Allocator):
    def allocate(self, values, utilities):
        return water_fill(values, utilities, self.setting.weights)


class SetAsideGreedy(Allocator):
    def start(self, setting):
        self.agents = setting.agents
        self.base = setting.predictions / (2 * setting.agents)

    def allocate(self, values, utilities):
        greedy = water_fill(values, self.base, supply=0.5)
        self.base += greedy * values
        return greedy + 0.5 / self.agents


class HalfAndHalf(Allocator):
    def start(self, setting):
        self.seen = 0.0
        self.earned = np.zeros(setting.agents)

    def allocate(self, values, utilities):
        self.seen += float(values.sum())
        greedy = water_fill(values, self.seen / (2 * len(values) ** 2) + self.earned, supply=0.5)
        self.earned += greedy * values
        return greedy + 0.5 / len(values)


class Outlook(Allocator):
    def start(self, setting):
        self.told = setting.predictions
        self.seen = np.zeros(setting.agents)
        self.earned = np.zeros(setting.agents)

    def allocate(self, values, utilities):
        agents = len(values)
        self.seen += values
        rest = np.maximum(self.told - self.seen, 0)
        left = rest / self.told
        part = 0.6 / agents + (0.4 * left / left.sum() if left.sum() > 0 else 0)
        base = 0.02 / agents * self.seen + 0.85 * part * rest + self.earned
        greedy = water_fill(values, base, supply=0.98)
        self.earned += greedy * values
        return greedy + 0.02 / agents


class Proportional(Allocator):
    def allocate(self, values, utilities):
        claims = values / self.setting.predictions
        return claims / claims.sum()


class PowerProportional(Allocator):
    def allocate(self, values, utilities):
        claims = (values / self.setting.predictions) ** 2
        return claims / claims.sum()


class PGreedy(Allocator):
    def allocate(self, values, utilities):
        return water_fill(values, utilities, np.where(values > 0, values / values.max(), 1))


class Uniform(Allocator):
    def allocate(self, values, utilities):
        return np.ones(len(values)) / len(values)


class RoundedGreedy(Allocator):
    def start(self, setting):
        self.earned = np.zeros(setting.agents)

    def allocate(self, values, utilities):
        parts = math.ceil(math.log2(4))
        shares = np.zeros(len(values))
        for part in range(1, parts + 1):
            rounded = np.where(values >= values.max() / 2**part, values.max() / 2**part, 0)
            piece = water_fill(rounded, self.earned, supply=1 / parts)
            self.earned += rounded * piece
            shares += piece
        return shares


COPIES = {
    "myopic-greedy": MyopicGreedy,
    "set-aside-greedy": SetAsideGreedy,
    "half-and-half:ratio=1": HalfAndHalf,
    "outlook": Outlook,
    "proportional": Proportional,
    "power-proportional": PowerProportional,
    "p-greedy": PGreedy,
    "uniform": Uniform,
    "rounded-greedy:ratio=4": RoundedGreedy,
}

"""These rules are written as users write them: plain NumPy, and no optional method."""

import numpy as np

import nashgym
from nashgym import Setting


class Spending:
    """This keeps what each agent is still predicted to see."""

    def start(self, setting: Setting) -> None:
        self.agents = setting.agents
        self.unseen = setting.predictions

    def spend(self, values: np.ndarray) -> np.ndarray:
        self.unseen = (self.unseen - values).clip(min=0)
        return self.unseen


class Hopeful(Spending):
    """Water-fill on the utility plus an equal part of what is still to come."""

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        return nashgym.water_fill(values, self.spend(values) / self.agents + utilities)


class Remaining(Spending):
    """Share by the square of the value over what is still to come and N times the utility."""

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        squares = np.square(values / (self.unseen + self.agents * utilities + 1e-9))
        self.spend(values)
        whole = squares.sum()
        return squares / whole if whole else np.full(self.agents, 1 / self.agents)


class Urgent(Spending):
    """Share by a softmax of bids that rise as an agent's value runs out."""

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        bids = values / ((self.spend(values) + 0.01) / self.agents + utilities)
        odds = (values > 0) * np.exp(6 * bids / bids.max())
        return odds / odds.sum()


def myopic_greedy(values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
    return nashgym.water_fill(values, utilities)


class SetAsideGreedy:
    def start(self, setting: Setting) -> None:
        self.base = setting.predictions / (2 * setting.agents)

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        greedy = nashgym.water_fill(values, self.base, supply=0.5)
        self.base += greedy * values
        return greedy + 0.5 / len(values)


class HalfAndHalf:
    """This is `half-and-half:ratio=1`."""

    def start(self, setting: Setting) -> None:
        self.seen = 0.0
        self.earned = np.zeros(setting.agents)

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        agents = len(values)
        self.seen += float(values.sum())
        greedy = nashgym.water_fill(values, self.earned + self.seen / (2 * agents**2), supply=0.5)
        self.earned += greedy * values
        return greedy + 0.5 / agents


class Outlook(Spending):
    """This is `outlook` with its defaults, for predictions of 1."""

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        rest = self.spend(values)
        expected_part = 0.6 / self.agents + 0.4 * rest / max(rest.sum(), 1e-300)
        base = utilities + 0.02 * values / self.agents + 0.85 * expected_part * rest
        return nashgym.water_fill(values, base, supply=0.98) + 0.02 / self.agents


class Proportional:
    power = 1

    def start(self, setting: Setting) -> None:
        self.totals = setting.predictions

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        claims = (values / self.totals) ** self.power
        return claims / claims.sum()


class PowerProportional(Proportional):
    power = 2

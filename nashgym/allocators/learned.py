import functools
from pathlib import Path

import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator, Setting
from nashgym.allocators.network_file import HomeGame, digest_of_network, read_network
from nashgym.core.arrays import Floats
from nashgym.numeric.network import RANGE, Network, agent_inputs, item_inputs
from nashgym.numeric.network_filling import SeatedNetwork, fill_by_network
from nashgym.numeric.network_gradient import NetworkPlay
from nashgym.numeric.sparse import Pullback, SparseValues
from nashgym.numeric.water_filling import water_fill

SHIPPED = Path(__file__).with_name("learned.json")


class NetworkRule(Allocator):
    """Water-fill on the bases and the widths that one network gives for each agent.

    An agent's total is expected to lie in a range. What it is still *owed* is the least less what
    it has seen, and its *room* is the most less that. Its base is a·utility + B·(b·owed + c·room),
    and its width is B·w, for its budget B and the network's four factors. A reserve of each item is
    shared by weight.
    """

    def __init__(self, network: Network, home: HomeGame, is_finished: bool = True) -> None:
        self.network = network
        self.home = home
        self.is_finished = is_finished
        self.scale_free = self.needs_predictions = network.totals is not None

    @property
    def digest(self) -> str:
        return digest_of_network(self.network)

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self.budgets = setting.weights / setting.weights.sum()
        self.ones = 0 * self.budgets + 1  # in the kind of number that it is played on
        self.agents = self.ones.sum()
        self.reserve = self.network.reserved(self.agents)
        self.seen = 0 * setting.predictions
        self.earned = 0 * setting.predictions

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        budgets = self.budgets
        n = self.agents
        self.seen = self.seen + values
        if self.network.totals:
            unit = np.maximum(self.setting.predictions, self.seen / RANGE)
            seen = self.seen / unit
            owed, room = (np.maximum(total - seen, 0 * seen) for total in self.network.totals)
        else:
            unit = (budgets * self.seen).sum()
            seen = self.seen / unit
            owed = 0 * seen
            room = self.ones
        wanted = np.flatnonzero(values)
        value = values / unit
        value[wanted] = np.maximum(value[wanted], self.ones[wanted] / RANGE)
        utility = self.earned / unit + self.reserve * budgets * seen
        mean_value = (budgets * value).sum()
        relative = value / mean_value
        own = agent_inputs(value, owed, room, seen, relative, budgets, n)
        shared = item_inputs(
            n,
            mean_value,
            mean_room=(budgets * room).sum(),
            bidders_value=(relative * relative * budgets).sum(),
            bidders_room=(relative * room).sum(),
        )

        a, b, c, w = self.network.factors(np.column_stack(own)[wanted], np.array(shared)).T
        base = a * utility[wanted] + budgets[wanted] * (b * owed[wanted] + c * room[wanted])
        filled = 0 * values
        filled[wanted] = water_fill(value[wanted], base, budgets[wanted] * w, 1 - self.reserve)
        self.earned = self.earned + filled * values
        return filled + self.reserve * budgets

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        rule = SeatedNetwork.of(self.network, self.budgets, self.reserve)
        predictions = np.array(self.setting.predictions)
        filled = fill_by_network(rule, values, predictions, self.seen, self.earned)
        return filled + self.reserve * self.budgets

    def gradient(self, stream: SparseValues) -> tuple[Floats, Pullback]:
        predictions = np.array(self.setting.predictions[None])
        play = NetworkPlay(self.network, stream.dense()[None], predictions, self.budgets)

        def pullback(slopes: Floats) -> Floats:
            in_logs, _ = play.pull_back(np.array(slopes[None]), mix=np.zeros(1))
            return in_logs[0, stream.items, stream.agents]

        return play.utilities[0], pullback


@ALLOCATORS.register("learned")
class Learned(NetworkRule):
    """Water-fill as a small network says, which `learn` trained (nashgym's own; no theorem).

    It was trained for Nash welfare under balanced:ratio=1, and so it trusts its predictions. It
    claims no guarantee. docs/evidence/learned.md has the evidence.
    """

    scale_free = True
    needs_predictions = True

    def __init__(self) -> None:
        super().__init__(*_shipped())


@functools.cache
def _shipped() -> tuple[Network, HomeGame]:
    return read_network(SHIPPED)

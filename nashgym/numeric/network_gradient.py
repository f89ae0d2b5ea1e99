"""The derivatives of a network's play, in the values and in the network's own weights.

With the set of agents who are served held fixed, a share is width·level - depth. So only those
agents' answers count, and one pass backwards asks for them again rather than storing them all.
"""

from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric import network
from nashgym.numeric.jit import inner_kernel, kernel
from nashgym.numeric.network import Network
from nashgym.numeric.network_filling import (
    OUTPUTS,
    OWED,
    OWN,
    ROOM,
    SHARED,
    UTILITY,
    WIDTH,
    Amounts,
    Answers,
    SeatedNetwork,
    ask,
    fill_by_network,
    inputs_of,
    measure,
    no_amounts,
    no_answers,
)

_TOTAL_VALUE = network.ITEM_INPUTS.index("total value")
_USED_UP = 1e-12  # less room than this is only the rounding of a total

_soft_log_slope = inner_kernel(network.soft_log_slope)
_soft_exp_log_slope = inner_kernel(network.soft_exp_log_slope)


class NetworkPlay:
    """This plays a batch of whole episodes, and keeps their `utilities` and their derivatives."""

    def __init__(
        self, played: Network, values: Floats, predictions: Floats, budgets: Floats
    ) -> None:
        self._network = played
        self._rule = SeatedNetwork.of(played, budgets, played.reserved(len(budgets)))
        self._values = values
        self._predictions = predictions
        seen = np.zeros_like(predictions)
        earned = np.zeros_like(predictions)
        self._filled = fill_by_network(self._rule, values, predictions, seen, earned)
        self.utilities = earned + self._rule.reserve * budgets * seen

    def pull_back(self, slopes: Floats, mix: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of each episode's Σ slope·utility, with the predictions fixed.

        The first is in each log value. The second is in the network's parameters, and is summed
        over the episodes with the weights `mix`.
        """
        rule = self._rule
        in_logs, in_first, in_second, in_reserve = _backward(
            rule, self._values, self._predictions, self._filled, slopes, mix
        )
        features = np.array([network.soft_log(len(rule.budgets)), 1])
        bend = network.soft_exp_log_slope(features @ self._network.reserve)
        in_log_odds = in_reserve * rule.reserve * (1 - rule.reserve) * bend
        return in_logs, Network(in_first, in_second, in_log_odds * features, None).parameters


@kernel
def _backward(
    rule: SeatedNetwork,
    values: Floats,
    predictions: Floats,
    filled: Floats,
    slopes: Floats,
    mix: Floats,
) -> tuple[Floats, Floats, Floats, float]:
    """Return the derivatives in the log values, in the two layers and in the reserve."""
    batch, items, agents = values.shape
    budgets = rule.budgets
    in_logs = np.zeros(values.shape)
    in_first = np.zeros(rule.first.shape)
    in_second = np.zeros(rule.second.shape)
    in_reserve = 0.0
    at = no_amounts(agents)
    in_at = no_amounts(agents)
    answers = no_answers(rule)
    in_answers = no_answers(rule)
    seen = np.zeros((items + 1, agents))
    earned = np.zeros((items + 1, agents))
    for b in range(batch):
        for t in range(items):
            for i in range(agents):
                seen[t + 1, i] = seen[t, i] + values[b, t, i]
                earned[t + 1, i] = earned[t, i] + values[b, t, i] * filled[b, t, i]
        in_earned = slopes[b].copy()
        in_seen = rule.reserve * budgets * slopes[b]
        in_own_reserve = (budgets * slopes[b] * seen[items]).sum()
        for t in range(items - 1, -1, -1):
            served = 0
            worth = 0.0
            for i in range(agents):
                served += filled[b, t, i] > 0
                in_logs[b, t, i] = in_earned[i] * values[b, t, i] * filled[b, t, i]
                worth += in_logs[b, t, i]
            if served > 1:
                shared = measure(rule, values[b, t], predictions[b], seen[t + 1], earned[t], at)
                ask(rule, at, shared, filled[b, t], answers)
                in_own_reserve -= _through_fill(
                    rule, at, answers, served, values[b, t], in_earned, in_at, in_answers
                )
                _through_network(rule, answers, served, in_answers)
                if mix[b]:
                    _add_weights(answers, served, in_answers, mix[b], in_first, in_second)
                _through_agent_inputs(rule, at, answers, served, in_answers, in_at)
                _through_item_inputs(rule, at, shared, answers, in_answers, in_at)
                in_own_reserve += _through_amounts(rule, at, in_at, in_earned, in_seen)
                for i in range(agents):
                    in_logs[b, t, i] += in_at.value[i] * at.value[i]
            else:  # one alone gets the whole supply, whatever the network says
                in_own_reserve -= worth / (1 - rule.reserve)
            for i in range(agents):
                in_logs[b, t, i] += in_seen[i] * values[b, t, i]
        in_reserve += mix[b] * in_own_reserve
    return in_logs, in_first, in_second, in_reserve


@inner_kernel
def _through_fill(
    rule: SeatedNetwork,
    at: Amounts,
    answers: Answers,
    served: int,
    values: Floats,
    in_earned: Floats,
    in_at: Amounts,
    in_answers: Answers,
) -> float:
    """Start the slopes in the amounts and the log factors, and return the slope in the supply."""
    for i in range(len(values)):
        in_at.value[i] = in_at.utility[i] = in_at.owed[i] = in_at.room[i] = 0.0
        in_at.seen[i] = in_at.relative[i] = 0.0
    width = worth = 0.0
    volume = 1 - rule.reserve
    for j in range(served):
        i = answers.asked[j]
        width += answers.widths[j]
        worth += answers.widths[j] * in_earned[i] * values[i]
        volume += answers.depths[j]
    in_supply = worth / width
    level = volume / width
    for j in range(served):
        i = answers.asked[j]
        in_share = in_earned[i] * values[i] - in_supply
        in_base = -in_share / at.value[i]
        in_at.value[i] = -in_base * answers.depths[j]
        in_at.utility[i] = in_base * answers.factors[j, UTILITY]
        in_at.owed[i] = in_base * answers.factors[j, OWED] * rule.budgets[i]
        in_at.room[i] = in_base * answers.factors[j, ROOM] * rule.budgets[i]
        in_answers.factors[j, UTILITY] = in_at.utility[i] * at.utility[i]
        in_answers.factors[j, OWED] = in_at.owed[i] * at.owed[i]
        in_answers.factors[j, ROOM] = in_at.room[i] * at.room[i]
        in_answers.factors[j, WIDTH] = in_share * level * answers.widths[j]
    return in_supply


@inner_kernel
def _through_network(rule: SeatedNetwork, answers: Answers, served: int, slopes: Answers) -> None:
    """Carry the slopes in the log factors back to the first layer's sums and the features."""
    hidden = len(rule.second)
    units = len(answers.bias)
    for unit in range(units):
        slopes.bias[unit] = 0.0
    for j in range(served):
        in_layer = slopes.layer[j]
        for k in range(OUTPUTS):
            bend = _soft_exp_log_slope(answers.layer[j, hidden + k])
            in_layer[hidden + k] = slopes.factors[j, k] * bend
        for unit in range(hidden):
            total = 0.0
            for k in range(OUTPUTS):
                total += rule.second[unit, k] * in_layer[hidden + k]
            in_layer[unit] = total * (1 - abs(answers.layer[j, unit])) ** 2
        for unit in range(units):
            slopes.bias[unit] += in_layer[unit]
        for k in range(OWN):
            slopes.features[j, k] = _dot(rule.first[k], in_layer)
    for k in range(SHARED):
        slopes.shared[k] = _dot(rule.first[OWN + k], slopes.bias)


@inner_kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@inner_kernel
def _add_weights(
    answers: Answers, served: int, slopes: Answers, mix: float, in_first: Floats, in_second: Floats
) -> None:
    """Add `mix` times the slopes in the network's weights, at one item."""
    hidden = len(in_second)
    for j in range(served):
        for k in range(OWN):
            _add_multiple(in_first[k], mix * answers.features[j, k], slopes.layer[j])
        for unit in range(hidden):
            for k in range(OUTPUTS):
                in_second[unit, k] += mix * answers.layer[j, unit] * slopes.layer[j, hidden + k]
    for k in range(SHARED):
        _add_multiple(in_first[OWN + k], mix * answers.shared[k], slopes.bias)
    _add_multiple(in_first[OWN + SHARED], mix, slopes.bias)


@inner_kernel
def _add_multiple(total: Floats, factor: float, row: Floats) -> None:
    for k in range(len(total)):
        total[k] += factor * row[k]


@inner_kernel
def _through_agent_inputs(
    rule: SeatedNetwork, at: Amounts, answers: Answers, served: int, slopes: Answers, in_at: Amounts
) -> None:
    """Add what the slopes in the agents' features mean for their amounts."""
    for j in range(served):
        i = answers.asked[j]
        inputs = inputs_of(rule, at, i)
        for k in range(OWN):
            slopes.features[j, k] *= _soft_log_slope(inputs[k], answers.features[j, k])
        owed, room, value, relative, seen, _ = slopes.features[j]
        in_at.owed[i] += owed / rule.budgets[i]
        in_at.room[i] += room / rule.budgets[i]
        in_at.value[i] += value / rule.budgets[i]
        in_at.relative[i] += relative
        in_at.seen[i] += seen


@inner_kernel
def _through_item_inputs(
    rule: SeatedNetwork, at: Amounts, shared: Any, answers: Answers, slopes: Answers, in_at: Amounts
) -> None:
    """Add what the slopes in the item's features, and in the relative values, mean for amounts."""
    for k in range(SHARED):
        slopes.shared[k] *= _soft_log_slope(shared[k], answers.shared[k])
    _, total_value, total_room, mean_room, value, room = slopes.shared
    budgets = rule.budgets
    n = len(budgets)
    mean_value = shared[_TOTAL_VALUE] / n
    in_mean_value = n * total_value
    for i in range(n):
        in_at.relative[i] += 2 * value * at.relative[i] * budgets[i]
        in_at.relative[i] += room * at.room[i]
        in_at.room[i] += room * at.relative[i] + (n * total_room + mean_room) * budgets[i]
        in_mean_value -= in_at.relative[i] * at.relative[i] / mean_value
    for i in range(n):
        in_at.value[i] += in_at.relative[i] / mean_value + in_mean_value * budgets[i]


@inner_kernel
def _through_amounts(
    rule: SeatedNetwork, at: Amounts, in_at: Amounts, in_earned: Floats, in_seen: Floats
) -> float:
    """Add to the slopes in what was earned and seen, and return that in the reserve."""
    budgets = rule.budgets
    in_reserve = 0.0
    in_log_unit = 0.0
    for i in range(len(budgets)):
        in_log_unit -= in_at.value[i] * at.value[i] + in_at.seen[i] * at.seen[i]
        in_log_unit -= in_at.utility[i] * at.utility[i]
        in_reserve += in_at.utility[i] * budgets[i] * at.seen[i]
        slope = in_at.seen[i] + in_at.utility[i] * rule.reserve * budgets[i]
        if at.owed[i] > _USED_UP:
            slope -= in_at.owed[i]
        if rule.most and at.room[i] > _USED_UP:
            slope -= in_at.room[i]
        in_seen[i] += slope / at.unit[i]
        in_earned[i] += in_at.utility[i] / at.unit[i]
    if not rule.most:  # the unit is then the mean of what was seen
        for i in range(len(budgets)):
            in_seen[i] += in_log_unit * budgets[i] / at.unit[i]
    return in_reserve

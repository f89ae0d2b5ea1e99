"""The oracle is a finite difference of `replay`, which plays the untouched rule in floats."""

import functools
import gc
import math
import weakref

import numba
import numpy as np
import pytest
import scipy.optimize

import nashgym
from nashgym.numeric.sparse import SparseValues
from nashgym.usercode.driver import setting_for, start_player
from nashgym.usercode.gradients import NoGradientError, TapedRule, float_parameters
from nashgym.usercode.rules import as_rule
from tests.usercode import rules_of_users as users

AGENTS = 4
WEIGHTS = np.array([1.0, 2.0, 0.5, 1.0])
TOLD = np.ones(AGENTS)
SLOPES = np.array([1.0, -2.0, 0.5, 3.0])
WRITTEN = ["myopic-greedy", "set-aside-greedy", "half-and-half", "outlook", "power-proportional"]
RULES = users.RULES | {spec: spec for spec in ("p-greedy", "p-greedy:p=-2", "uniform")}


def instance(seed):
    """It has zeros, an item that nobody values, and totals off the kink at the prediction."""
    rng = np.random.default_rng(seed)
    values = rng.uniform(0.1, 1, (7, AGENTS))
    values[2] = values[0, 1] = values[4, 2:] = 0
    return 0.95 * values / values.sum(axis=0)


def taped(rule, predictions=TOLD):
    return TapedRule(as_rule(rule), WEIGHTS, predictions)


def utilities_of(rule, values, predictions=TOLD):
    given = nashgym.Instance(values, weights=WEIGHTS, predictions=predictions)
    return nashgym.replay(given, rule).utilities


def difference(function, step=1e-6):
    return SLOPES @ (function(step) - function(-step)) / (2 * step)


def assert_is_the_derivative(tape, rule, values, predictions=TOLD):
    direction = np.random.default_rng(9).normal(size=values.shape)
    _, pullback = tape.gradient(SparseValues.of(values))
    expected = difference(lambda h: utilities_of(rule, values * np.exp(h * direction), predictions))
    assert pullback(SLOPES) @ direction[values > 0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", RULES)
def test_the_gradient_is_the_finite_difference(name):
    assert_is_the_derivative(taped(RULES[name]), RULES[name], instance(0))


@pytest.mark.parametrize("name", RULES)
def test_a_tape_from_another_instance_gives_this_ones_utilities(name):
    tape = taped(RULES[name])
    for seed in range(4):
        utilities, _ = tape.gradient(SparseValues.of(instance(seed)))
        assert utilities == pytest.approx(utilities_of(RULES[name], instance(seed)), rel=1e-9)


@pytest.mark.parametrize("name", RULES)
def test_the_check_raises_no_false_alarm_on_an_instance_full_of_ties(name):
    tape = taped(RULES[name])
    tape.check(np.tril(np.ones((AGENTS, AGENTS))) / [4, 3, 2, 1], np.random.default_rng(0))
    assert tape.recordings == 1


@pytest.mark.parametrize("spec", WRITTEN)
def test_a_built_ins_tape_gives_its_written_gradient(spec):
    stream = SparseValues.of(instance(0))
    setting = setting_for(WEIGHTS, TOLD, np.random.default_rng(0), items=stream.shape[0])
    player = start_player(as_rule(spec), setting)
    written = player.gradient(stream)[1](SLOPES)
    assert taped(spec).gradient(stream)[1](SLOPES) == pytest.approx(written, abs=1e-12)


@pytest.mark.parametrize("name", ["Hopeful", "Priced", "by_tiers", "with_a_bonus", "with_masks"])
def test_a_rule_without_branches_is_recorded_once(name):
    tape = taped(RULES[name])
    for seed in range(4):
        tape.gradient(SparseValues.of(instance(seed)))
    assert tape.recordings == 1


def test_a_pullback_outlives_later_plays():
    tape = taped(users.Hopeful)
    _, pullback = tape.gradient(SparseValues.of(instance(0)))
    before = pullback(SLOPES)
    tape.gradient(SparseValues.of(instance(1)))
    assert (pullback(SLOPES) == before).all()


def test_an_outdated_recording_is_freed_without_the_garbage_collector():
    tape = taped(users.Branching)
    play = tape.play(SparseValues.of(instance(0)), {})
    code = weakref.ref(play._episode.recording.code.base.obj)
    gc.disable()
    try:
        play = tape.play(SparseValues.of(instance(1)), {})
        assert code() is None
    finally:
        gc.enable()


def test_predictions_that_are_the_totals_are_followed_too():
    assert_is_the_derivative(taped("proportional", None), "proportional", instance(0), None)


@pytest.mark.parametrize(
    ("rule", "name", "with_value"),
    [
        (users.soft, "heat", lambda heat: functools.partial(users.soft, heat=heat)),
        (users.Hopeful, "hope", users.Hopeful),
        (users.Hopeful(0.5), "hope", users.Hopeful),
        ("outlook", "adapt", lambda adapt: f"outlook:adapt={adapt!r}"),
        ("set-aside-greedy", "reserve", lambda reserve: f"set-aside-greedy:reserve={reserve!r}"),
        ("p-greedy", "p", lambda p: f"p-greedy:p={p!r}"),
    ],
)
def test_the_gradient_reaches_a_parameter(rule, name, with_value):
    parameters = float_parameters(as_rule(rule))
    play = taped(rule).play(SparseValues.of(instance(0)), parameters)
    expected = difference(lambda h: utilities_of(with_value(parameters[name] + h), instance(0)))
    assert play.in_parameters(SLOPES)[name] == pytest.approx(expected, rel=1e-5)


def test_the_gradient_reaches_an_array_of_parameters_on_a_replay():
    def network(layer):
        player = users.Network()
        player.layer = layer
        return player

    layer, direction = np.random.default_rng(0).normal(size=(2, 2, 4))
    tape, stream = taped(users.Network()), SparseValues.of(instance(0))
    tape.play(stream, {"layer": 2 * layer})
    slopes = tape.play(stream, {"layer": layer}).in_parameters(SLOPES)["layer"]
    expected = difference(lambda h: utilities_of(network(layer + h * direction), instance(0)))
    assert (slopes * direction).sum() == pytest.approx(expected, rel=1e-5)


def test_a_rule_in_a_notebook_is_followed_through_its_helper_module(tmp_path, monkeypatch):
    (tmp_path / "tape_helper.py").write_text(
        "import numpy as np\nCALLS = []\n"
        "def blank(n):\n    CALLS.append(n)\n    return np.zeros(n)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    cell = {"__name__": "__main__"}
    exec(
        "import tape_helper\nclass Rule:\n    def allocate(self, values, utilities):\n"
        "        claims = tape_helper.blank(len(values))\n"
        "        claims[:] = values / (1 + utilities)\n        return claims / claims.sum()",
        cell,
    )
    assert_is_the_derivative(taped(cell["Rule"]), cell["Rule"], instance(0))


SEEN = []
BUFFER = np.zeros(AGENTS)


def with_variables(values, utilities):
    SEEN.append(values)
    BUFFER[:] = values
    return BUFFER / BUFFER.sum()


def test_the_users_own_variables_are_left_alone():
    taped(with_variables).gradient(SparseValues.of(instance(0)))
    assert (SEEN, BUFFER.tolist()) == ([], [0] * AGENTS)


def by_a_solver(values, utilities):
    level = scipy.optimize.brentq(lambda x: np.maximum(x * values - utilities, 0).sum() - 1, 0, 1e9)
    return users.normalised(np.maximum(level * values - utilities, 0))


@numba.njit
def compiled(values):
    return values / values.sum()


def by_numba(values, utilities):
    return compiled(values)


def by_torch(values, utilities):
    torch = pytest.importorskip("torch")
    return torch.softmax(torch.tensor(values), 0).numpy()


def with_a_fallback(values, utilities):
    try:
        return users.normalised(np.array([math.gamma(1 + value) for value in values]))
    except Exception:
        return np.ones(len(values)) / len(values)


def by_bisection(values, utilities):
    low, high = 0.0, 100.0
    for _ in range(50):
        middle = (low + high) / 2
        is_short = np.maximum(middle * values - utilities, 0).sum() < 1
        low, high = (middle, high) if is_short else (low, middle)
    return np.maximum(low * values - utilities, 0)


@pytest.mark.parametrize(
    ("rule", "line"),
    [
        (by_a_solver, "scipy.optimize.brentq"),
        (by_numba, r"return compiled\(values\)"),
        pytest.param(by_torch, "torch.tensor", marks=pytest.mark.slow),
        (with_a_fallback, "math.gamma"),
        (by_bisection, "def by_bisection"),
    ],
)
def test_a_rule_that_cannot_be_followed_has_its_line_named(rule, line):
    with pytest.raises(NoGradientError, match=rf"test_gradients.py, line \d+: .*{line}"):
        taped(rule).check(instance(0), np.random.default_rng(0))


def test_a_recording_that_outlasts_its_seconds_is_given_up():
    tape = TapedRule(as_rule(users.Priced), WEIGHTS, TOLD, most_seconds=-1)
    with pytest.raises(NoGradientError, match="too much of the time"):
        tape.gradient(SparseValues.of(instance(0)))

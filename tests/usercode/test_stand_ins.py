"""Each expression gives NumPy's own answer on a tape and on exact numbers, in a private copy."""

import math
import statistics

import numpy as np
import pytest
import scipy.special
import scipy.stats

import nashgym
from nashgym.numeric.enclosure import bounds_of
from nashgym.numeric.meter import metered
from nashgym.numeric.rigorous_array import RigorousArithmetic
from nashgym.numeric.tape import Tape
from nashgym.numeric.traced import results
from nashgym.numeric.traced_operations import TracedArithmetic
from nashgym.usercode.private_copy import private_copy
from nashgym.usercode.rules import Rule

MODULES = {"np": np, "math": math, "statistics": statistics, "scipy": scipy, "nashgym": nashgym}

# `x` and `y` are vectors of six, and `m` is `x` as 2 × 3. What follows the last `;` is the answer.
WITHOUT_BRANCHES = """
x + y * 2 - 1 / x + (-y) + (+x) + abs(x - y)
x**y + 2**x + x**2 + x**-1.5 + np.power(x, 3) + np.square(y) + np.reciprocal(y)
np.exp(x) + np.expm1(x) + np.exp2(x) + np.log(x) + np.log1p(x) + np.log2(x) + np.log10(x)
np.sqrt(x) + np.cbrt(x - 0.5) + np.tanh(x) + np.arctan(x) + np.sinh(x) + np.cosh(x) + np.hypot(x, y)
x * (np.floor(5 * y) + np.ceil(5 * y) + np.trunc(5 * y - 2) + np.rint(5 * y) + y.round(1))
x // 0.13 + x % 0.13 + x[0] // 0.2 + x[0] % 0.2 + round(x[1] * 9) + round(x[1], 2) + int(x[2] * 9)
math.floor(x[0] * 9) * x + math.ceil(x[1] * 9) + math.trunc(-x[2] * 9) + (x * 9).astype(int)
np.maximum(x, y) + np.minimum(x, 0.5) + np.fmax(x, y) + np.fmin(x, y) + np.sign(x - y)
np.clip(x, 0.3, 0.6) + x.clip(min=0.4) + x.clip(None, y) + np.clip(x[0], 0.3, 0.6)
np.where(x > y, x, 0) + np.where((x <= y) | ~(x < 0.5) ^ (y >= 0.5), 1, y)
x * np.logical_and(x > 0.3, y) + np.logical_not(x > y) + np.logical_or(x > y, y > 0.7)
np.select([x > 0.6, x > 0.3], [x, y], 2.0) + np.heaviside(x - y, 0.5)
[x.sum(), x.max(), x.min(), x.mean(), x.std(), x.var(ddof=1), np.ptp(x), x.prod()]
[np.median(x), np.median(x[:5]), np.quantile(x, 0.3), *np.percentile(x, [10, 100])]
m.sum(axis=0) + m.max(0) + m.min(axis=-1, keepdims=True) + m.mean(axis=(0, 1)) + np.median(m, 0)
[x.max(initial=0.9), x.min(where=y > 0.5, initial=2), x.sum(where=y > 0.5), np.sum([x[0], 1])]
[np.average(x, weights=y), *np.average(m, axis=1, weights=[1, 2, 3]), np.mean(x > y)]
[np.linalg.norm(x), np.linalg.norm(x, 1), np.linalg.norm(x, np.inf), np.linalg.norm(x, ord=3)]
x * (x > y).sum() + np.count_nonzero(x > 0.5) + (x > y).any() + np.all(x > 0.3)
np.cumsum(x) + x.cumprod() + m.cumsum(axis=0).ravel()
np.maximum.reduce([x, y]) + np.add.reduce(x) + np.add.outer(x, y)[1] + np.outer(x, y)[2]
[x @ y, np.dot(x, y), *(m @ y[:3]), *(y[:2] @ m), *(m @ m.T).ravel(), np.inner(x, y)]
np.sort(x) + y[np.argsort(x)] + y[x.argsort()[::-1]] + np.sort(m, axis=0).ravel()
[y[x.argmax()], y[np.argmin(x)], *m[m.argmax(axis=0), np.arange(3)], np.partition(x, 2)[2]]
y[np.argpartition(x, 2)[:2]].sum() + x.argsort().argsort() * x + np.take(y, x.argsort())
np.take_along_axis(m, m.argsort(axis=1), 1)
x * np.searchsorted([0.3, 0.6], y) + np.interp(x, [0.2, 0.5, 0.7], [1, 3, 2])
np.concatenate([x[:2], [1.0], y[:3]]) + np.hstack([x[0], y[1:]]) + np.append(x[1:], y[0])
np.vstack([x, y]).T.flatten() + np.tile(x, 2) + np.repeat(y, 2) + np.pad(x, 3)
np.flip(x) + np.roll(x, 2) + np.insert(np.delete(x, 1), 0, y[0]) + np.diff(x, prepend=0)
np.nan_to_num(x / (y > 0.5), posinf=3) + np.nansum(x * (y > 0.5) / (y > 0.5)) + np.isfinite(x)
np.isclose(x, y, atol=0.3) * x + np.allclose(x, x) + np.isnan(x) + np.logaddexp(x, y)
np.array([x[0], 1, y[2]]) + np.asarray(list(x[:3]), dtype=float) + np.float64(x[4])
np.fromiter((2 * v for v in x), float) + np.full(6, x[0], dtype=float) + np.full_like(x, y[1])
np.eye(6)[x.argmax()] * y + np.arange(6)[x.argsort()] + np.ones_like(y) / 3
[min(x), max(x[0], y[0], 0.5), sum(x), sum(v * v for v in x), *sorted(x, reverse=True)]
[y[max(range(6), key=lambda i: x[i])], *(y[i] for i in sorted(range(6), key=x.__getitem__))]
[math.exp(x[0]), math.log(x[1]), math.log(x[1], 3), math.sqrt(x[2]), math.log(6)]
[math.fsum(x), math.prod(x), math.hypot(*x), math.fabs(-x[0]), statistics.pstdev(x), x.sum().item()]
scipy.special.softmax(m, axis=1) + scipy.special.log_softmax(m) + scipy.special.logsumexp(m, 0)
scipy.special.expit(x) + scipy.special.logit(x) + scipy.special.xlogy(x, y) + scipy.special.entr(x)
nashgym.water_fill(x, y / 9, y[::-1], x[0]) + nashgym.water_fill(list(y), [x[0]] * 6)
nashgym.water_fill(m, y[:3] / 9).astype(float)
z = np.zeros(6); z[x.argmax()] = y[0]; z[x.argsort()[:2]] += y[:2]; z[x > y] = y[3]; z
z = np.ones(6); view = z[::2]; view *= x[:3]; z[1:] -= y[1:]; z /= z.sum(); z**= 2; view
z = x.copy(); z.sort(); np.multiply(z, y, out=z, where=x > y); np.clip(z, 0.2, 0.7, out=z); z
z = np.empty(6); z.fill(y[0]); np.add.at(z, np.array([0, 0, 2]), x[:3]); z
z = np.ones(6); np.copyto(z, y, where=x > 0.6); z
z = np.zeros_like(m); np.put_along_axis(z, m.argmax(1)[:, None], y[0], 1); z
z = np.empty(6, dtype=int); z[x.argsort()] = np.arange(6); y / (1 + z)
z = np.outer(x, y); np.fill_diagonal(z, 0); z.sum(axis=1) + np.diag(x)[1]
z = np.linspace(0, 1, 6); z += x; np.putmask(z, x > y, y); z
x[x > y].sum() + y[np.where(x > 0.5)].mean() + y[np.nonzero(x > 0.5)[0]].max() + np.min(x[x > y])
z = np.zeros(6); a = x > y; z[a] = np.log(x[a] - y[a]) / x[a].sum(); z[~a] = 2; z
z = y.copy(); a = np.flatnonzero(x > y); z[a] *= x[a] + 1; z[x > 0.5] += y[0]; z
z = x.copy(); a = x > y; kept = z[a]; z[:] = 0; a[:] = False; kept.sum()
a = x > y; [x[a][0], x[a][-1], np.nonzero(a)[0][-1], len(x[a]), 1 / np.flatnonzero(a).size]
scipy.stats.rankdata(x) * y + scipy.stats.rankdata(x, "ordinal") + scipy.stats.gmean(x)
message = f"{x[0]:.3f} of {x}"; np.errstate(all="ignore")(lambda: x / y)()
"""
WITH_BRANCHES = """
np.sort(x[x > y])[0] + len(y[x > 0.5]) + np.flatnonzero(x > y)[-1] + np.cumsum(x[y > 0.5])[-1]
z = x[x > y]; z *= 2; z[0] = y[0]; z += 1; z.sum() + z[x[x > y] > 0.5].sum()
x if x[0] > y[0] else y
x[: int((x > y).sum())].sum() + [1, 2, 3, 4, 5, 6][x.argmin()]
[sorted(zip(x, y))[0][1], max(zip(y, x))[1], np.unique(x)[1], y[np.lexsort((y, x))[0]]]
z = np.zeros(6); z[x > y] = x[y < x]; z
np.apply_along_axis(lambda row: row / row.sum(), 1, m)
np.bincount([0, 1, 1, 0, 2, 2], weights=x)
np.maximum.accumulate(x)
np.r_[x[:2], 1.0, y[0]]
"""
STRAIGHT = WITHOUT_BRANCHES.strip().splitlines()
EXPRESSIONS = STRAIGHT + WITH_BRANCHES.strip().splitlines()


def function_for(expression):
    *statements, answer = expression.split("; ")
    body = "; ".join(["m = x.reshape(2, 3)", *statements, f"return np.ravel(np.array({answer}))"])
    namespace = dict(MODULES)
    exec(f"def function(x, y): {body}", namespace)
    return namespace["function"]


def in_floats(expression, inputs):
    with np.errstate(all="ignore"):
        return function_for(expression)(*inputs.reshape(2, 6))


def drawn(seed):
    return np.random.default_rng(seed).uniform(0.1, 0.9, 12)


def recorded(expression, inputs):
    tape = Tape(inputs)
    rule = private_copy(Rule("f", function_for(expression)), TracedArithmetic(tape))
    slots = rule.source(*results(tape, 0, (2, 6), float)).slots
    recording = tape.finish()
    return recording, slots, recording.first_memory


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_a_tape_gives_numpys_answer(expression):
    _, slots, memory = recorded(expression, drawn(0))
    assert memory[slots] == pytest.approx(in_floats(expression, drawn(0)), rel=1e-12)


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_a_tape_gives_the_derivative_that_differences_do(expression):
    tape, slots, memory = recorded(expression, drawn(0))
    weights = np.random.default_rng(1).normal(size=len(slots))
    differences = [
        weights @ (in_floats(expression, drawn(0) + move) - in_floats(expression, drawn(0) - move))
        for move in 1e-6 * np.eye(12)
    ]
    slopes = tape.pull_back(memory, slots, weights)
    assert slopes == pytest.approx(np.array(differences) / 2e-6, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_a_replay_gives_numpys_answer_or_none(expression):
    tape, slots, _ = recorded(expression, drawn(0))
    for inputs in (drawn(0) + 1e-9, *map(drawn, range(1, 6))):
        memory = tape.replay(inputs)
        assert memory is None or memory[slots] == pytest.approx(in_floats(expression, inputs))


@pytest.mark.parametrize("expression", STRAIGHT)
def test_a_choice_by_numpy_or_a_builtin_is_no_branch(expression):
    tape, _, _ = recorded(expression, drawn(0))
    assert all(tape.replay(drawn(seed)) is not None for seed in range(1, 6))


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_exact_numbers_give_numpys_answer_and_are_never_rounded(expression):
    arithmetic = RigorousArithmetic()
    with metered(math.inf, 128) as meter:
        meter.encloses_functions = True
        rule = private_copy(Rule("f", function_for(expression)), arithmetic)
        with np.errstate(all="ignore"):
            answer = rule.source(*arithmetic.array(drawn(0).reshape(2, 6)))
        assert not meter.rounded
        lows = [float(bounds_of(number)[0]) for number in answer]
    assert lows == pytest.approx(in_floats(expression, drawn(0)), rel=1e-12)

"""Shrinking a fault's instance. Every trial is a new process, so the result reproduces alone."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from nashgym.core.errors import InputError
from nashgym.core.instance import Instance, completed
from nashgym.results.fault import BREACH, CLAIM, Fault
from nashgym.results.simplification import complexity
from nashgym.studies import shrink_steps
from nashgym.studies.stress.checks import Checker
from nashgym.studies.stress.probes import Scope
from nashgym.studies.stress.sandbox import Sandbox
from nashgym.usercode.calls import HANG

# Each trial that hangs costs its whole patience, so a hang gets a short one, and time for more.
_QUICK_PATIENCE = 0.1
_EXTRA_HANGS = 10


def minimised(sandbox: Sandbox, checker: Checker, fault: Fault, seconds: float) -> Fault:
    """Return the fault on the simplest instance that is found to show it in about `seconds`."""

    def reproduced(instance: Instance, patience: float | None = None) -> Fault | None:
        examine = partial(checker.examine, instance=instance, claims=fault.kind in (CLAIM, BREACH))
        again = sandbox.call(examine, patience=patience)
        return again if again and again.kind == fault.kind else None

    quick = min(sandbox.patience, _QUICK_PATIENCE) if fault.kind == HANG else None
    recurrences = (reproduced(suspect, quick) for suspect in [fault.instance, *fault.others])
    best = next(filter(None, recurrences), None)
    if best is None:
        note = "; it does not recur alone, so it depends on chance or on earlier episodes"
        return replace(fault, message=fault.message + note, recurs_alone=False)
    deadline = time.monotonic() + seconds + _EXTRA_HANGS * (quick or 0)
    tried = set()
    trials = _simpler(best.instance, checker.scope)
    while time.monotonic() < deadline and (trial := next(trials, None)):
        key = trial.values.tobytes(), _size(trial)
        if key not in tried and (smaller := reproduced(trial, quick)):
            best = replace(smaller, instance=min(smaller.instance, trial, key=_size))
            trials = _simpler(best.instance, checker.scope)
        tried.add(key)
    # A short wait could take a slow call for a hang.
    return (reproduced(best.instance) or fault) if quick else best


def _size(instance: Instance) -> tuple[int, ...]:
    extras = (instance.predictions is not None) + (not instance.has_equal_weights)
    return instance.agents, instance.items, extras, *complexity(instance.values)


def _simpler(instance: Instance, scope: Scope) -> Iterator[Instance]:
    size = _size(instance)
    for values, predictions, weights in _candidates(instance):
        try:
            trial = completed(values, predictions, weights).replace(origin=instance.origin)
        except InputError:  # out of range
            continue
        if _size(trial) < size and scope.allows(trial, instance):
            yield trial


def _candidates(
    instance: Instance,
) -> Iterator[tuple[np.ndarray, np.ndarray | None, np.ndarray | None]]:
    """Yield the values, predictions and weights of instances that may be simpler."""
    values = instance.worth
    told = instance.predictions
    weights = instance.weights
    for fewer in shrink_steps.drop_items(values):
        yield fewer, told, weights
    for kept in shrink_steps.drop_items(np.arange(float(instance.agents))):
        agents = kept.astype(int)
        if len(agents) > 1:  # with one agent, a counterexample shows little
            yield values[:, agents], None if told is None else told[agents], weights[agents]
    yield values, None, weights
    yield values, told, None
    yield np.sign(values), told, weights
    for step in (shrink_steps.snap, shrink_steps.zero_values):
        for simpler in step(values):
            yield simpler, told, weights

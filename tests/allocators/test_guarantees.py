"""Each bound's value on one instance, from the formula in its paper, and search against it."""

import math

import pytest

import nashgym
from nashgym import Allocator, Guarantee, Instance

LN = math.log
BINARY = Instance([[1, 1], [0, 1], [0, 1], [1, 0]])  # optimal utilities 2 and 2
GRADED = Instance([[1, 0.5], [0.25, 1], [0.5, 0.25]])  # ε = 1/4, equal totals of 7/4


@pytest.mark.parametrize(
    ("spec", "instance", "objective", "expected"),
    [
        ("uniform", GRADED, "nash", [("finite", 2)]),
        ("proportional", GRADED, "nash", [("finite", 2)]),
        ("proportional", GRADED.replace(predictions=[1, 1]), "nash", []),
        ("utilitarian", GRADED, "nash", []),
        ("myopic-greedy", GRADED, "utility-ratio", [("finite", 1 + LN(2) + LN(3) + LN(4))]),
        ("myopic-greedy", BINARY, "nash", [("finite", 1 + LN(8)), ("finite", math.e * 2 / 2**0.5)]),
        ("set-aside-greedy", GRADED, "nash", [("finite", 2 * LN(4)), ("order only", LN(4))]),
        # c = (4, 1) and d = (1, 2).
        (
            "set-aside-greedy",
            GRADED.replace(predictions=[7, 7 / 8]),
            "nash",
            [("finite", 4 * (LN(4) + LN(2) / 2)), ("order only", 2 * (LN(4) + LN(2) / 2))],
        ),
        ("set-aside-greedy:reserve=0.4", GRADED, "nash", []),
        ("half-and-half:ratio=2", GRADED, "nash", [("finite", 4 * LN(4 * 4 * 8))]),
        ("half-and-half:ratio=1", BINARY, "nash", []),
        (
            "half-and-half",
            Instance([[1, 3]]),
            "nash",
            [("finite", 4 * LN(4 * 16 * 8) * 4 * math.pi**2 / 6)],
        ),
        ("rounded-greedy:ratio=4", GRADED, "nash", [("order only", None)]),
        ("pace", GRADED, "envy", [("asymptotic", 1 + 2 * LN(4))]),
        ("pace", BINARY, "nash", [("asymptotic", 2**0.5)]),
        ("integral-greedy", BINARY, "nash", [("asymptotic", 2**0.5)]),
        ("constrained-pace", GRADED, "nash", [("asymptotic", (1 + 2 * LN(4)) / (7 / 12))]),
        ("constrained-pace:low=0.5", GRADED, "nash", []),
        (
            "seeded-pace:seed=2",
            GRADED,
            "utility-ratio:seed=2",
            [("finite", 5 + 2 * LN(1.5) + 2 * LN(3))],
        ),
        ("seeded-pace:seed=2", GRADED, "utility-ratio:seed=1", []),
        ("set-aside-pace", GRADED, "nash", [("order only", None)]),
    ],
)
def test_the_bounds_that_apply(spec, instance, objective, expected):
    bounds = nashgym.replay(instance, spec, objective=objective).bounds
    assert [bound.guarantee.kind for bound in bounds] == [kind for kind, _ in expected]
    assert [bound.value for bound in bounds] == pytest.approx([value for _, value in expected])


@pytest.mark.parametrize(
    ("spec", "constraint", "objective"),
    [
        ("uniform", "free", "nash"),
        ("proportional", "balanced:ratio=1", "nash"),
        ("myopic-greedy", "non-extreme:epsilon=0.5", "utility-ratio"),
        ("myopic-greedy", "impartial:ratio=2,binary=true", "nash"),
        ("set-aside-greedy", "predicted:over=2,under=3", "nash"),
        ("half-and-half:ratio=4", "balanced:ratio=4", "nash"),
        ("seeded-pace:seed=0.5", "non-extreme:epsilon=0.001", "utility-ratio:seed=0.5"),
    ],
)
def test_search_stays_within_the_finite_bounds(spec, constraint, objective):
    found = nashgym.attack(spec, constraint, 3, 6, objective=objective, evaluations=3000)
    finite = [bound.value for bound in found.replay.bounds if bound.guarantee.kind == "finite"]
    assert found.ratio <= min(finite) * (1 + 1e-9)


def test_proportional_gives_each_agent_its_part():
    """Banerjee Thm 5."""
    from tests.support import random_instances

    for instance in random_instances(50, extras=False):
        assert nashgym.replay(instance, "proportional").measures["proportionality"] >= 1 - 1e-12


@pytest.mark.parametrize(("kind", "loud"), [("finite", True), ("asymptotic", False)])
def test_only_a_finite_bound_can_be_exceeded(kind, loud):
    class Boastful(Allocator):
        def allocate(self, values, utilities):
            return [0.5, 0.5]

        def guarantees(self):
            return [Guarantee("3/2", 1.5, kind=kind)]

    assert ("GUARANTEE EXCEEDED" in str(nashgym.replay([[1, 0], [0, 1]], Boastful))) == loud

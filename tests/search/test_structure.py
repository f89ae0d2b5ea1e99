import math

import numpy as np
import pytest

import nashgym
from nashgym.adversaries.search.enlargements import carried
from nashgym.adversaries.search.shapes import Band, Blocks, Field, Motif
from nashgym.adversaries.search.teams import Teams
from nashgym.allocators import SetAsideGreedy
from nashgym.allocators.base import Setting
from nashgym.game.game import make_match
from nashgym.numeric.sparse import SparseValues
from nashgym.usercode.rules import as_rule
from tests.support import squares

DIFFERENTIABLE = [
    "myopic-greedy", "proportional", "set-aside-greedy:reserve=0.3", "half-and-half:ratio=1",
    "half-and-half", "outlook:reserve=0.2", "power-proportional:power=1.5",
]  # fmt: skip


@pytest.mark.parametrize("weights", [[1, 1, 1, 1], [1, 2, 0.5, 4]])
@pytest.mark.parametrize("spec", DIFFERENTIABLE)
def test_a_gradient_is_that_of_the_replay(spec, weights):
    # The oracle is a central difference of the utilities that `replay` reports.
    rng = np.random.default_rng(0)
    values = rng.random((9, 4)) * (rng.random((9, 4)) < 0.7)
    stream, slopes, told = SparseValues.of(values), rng.random(4), rng.uniform(1, 3, 4)
    player = as_rule(spec).new()
    player.start(Setting(4, np.array(weights, dtype=float), told, rng))
    utilities, pullback = player.gradient(stream)

    def replayed(logs):
        moved = stream._replace(values=stream.values * np.exp(logs)).dense()
        return nashgym.replay(nashgym.Instance(moved, None, weights, told), spec).utilities

    assert utilities == pytest.approx(replayed(0), rel=1e-12)
    steps = 1e-6 * np.eye(len(stream.values))
    differences = [slopes @ (replayed(step) - replayed(-step)) / 2e-6 for step in steps]
    assert pullback(slopes) == pytest.approx(differences, abs=1e-7)


def test_an_override_outdates_the_gradient():
    class Even(SetAsideGreedy):
        def allocate(self, values, utilities):
            return np.full(len(values), 1 / len(values))

    class Generous(SetAsideGreedy):
        reserve = 0.8

    assert (as_rule(Even).has_gradient, as_rule(Generous).has_gradient) == (False, True)


@pytest.mark.parametrize(("items", "agents"), [(1, 70), (70, 1), (5, 40), (33, 7), (200, 200)])
def test_every_shape_fits_every_size(items, agents):
    rng = np.random.default_rng(0)
    for _ in range(10):
        start = Band.random(rng).values(items, agents)
        blocks = Blocks.random(30, 9, rng)  # of another game, as a smaller one hands them on
        drawn = Band.random(rng), blocks, Teams.random(rng)
        for shape in (*drawn, Motif.cut_from(start, rng), Field(start)):
            values = shape.varied(rng).varied(rng).values(items, agents)
            assert values.shape == (items, agents)
            assert ((values >= 0) & (values < np.inf)).all()


@pytest.mark.parametrize(
    ("record", "agents", "items"),
    [
        ("set-aside-greedy-balanced-1-4x8", 8, 8),
        ("set-aside-greedy-balanced-1-4x8", 12, 29),
        ("myopic-greedy-non-extreme-0.1-4x16", 4, 160),
        ("pace-non-extreme-0.1-3x24", 6, 48),
        ("rounded-greedy-impartial-4-4x8", 8, 11),
    ],
)
def test_carrying_a_find_up_keeps_its_ratio(record, agents, items):
    find = nashgym.load(f"record:{record}")
    found = nashgym.attack(find.origin.allocator, None, agents, items, start=find, evaluations=1)
    assert found.instance.values.shape == (items, agents)
    assert found.ratio > find.origin.ratio * (1 - 1e-6)


def test_a_start_that_cannot_be_made_legal_is_still_enlarged():
    match = make_match("uniform", lambda values, history: 0 * values, 4, 4)
    assert carried(match, np.eye(2)).shape == (4, 4)


@pytest.mark.slow
def test_gradient_ascent_beats_the_papers_construction_by_far():
    # A band that was tuned by other code reached 3.69 here, and banishment reaches 2.0.
    found = nashgym.attack("set-aside-greedy", agents=32, items=64, evaluations=6000)
    assert math.log(found.ratio) > 0.97 * math.log(3.69)
    assert found.verified
    assert found.evaluations == 6000


@pytest.mark.slow
def test_structure_needs_only_a_black_box():
    def greedy(values, utilities):
        return nashgym.water_fill(values, utilities)

    # Derived: values that grow fast enough let Myopic Greedy be driven to a ratio linear in N.
    assert nashgym.attack(greedy, agents=24, items=48, evaluations=400).ratio > 24 / 4


@pytest.mark.slow
def test_a_black_box_is_shown_teams_that_play_different_parts():
    # Gradient ascent on the built-in twin, carried up from 4 agents, reaches 4.9 here by itself.
    # Bands, in which all the agents play one part, stop at 2.5.
    assert nashgym.attack(squares, agents=64, items=128, evaluations=1000).ratio > 3.5


@pytest.mark.parametrize(
    "game",
    [
        {"constraint": "free"},
        {"constraint": "predicted:over=2,under=3", "weights": range(1, 10)},
        {"constraint": "impartial:ratio=4", "objective": "envy"},
        {"constraint": "impartial:ratio=4,binary=true", "objective": "utility-ratio"},
        {"constraint": "non-extreme:epsilon=0.1,demand=0.25", "objective": "maxmin"},
        {"constraint": lambda values, history: np.minimum(values, 0.1)},
    ],
)
def test_structure_works_in_every_game(game):
    found = nashgym.attack("half-and-half:ratio=2", agents=9, items=30, evaluations=250, **game)
    assert found.verified
    assert found.ratio > 1.3


def test_a_constant_in_a_rule_is_found_out_on_another_scale():
    def blind_to_crumbs(values, utilities):
        claims = values + 1e-9
        return claims / claims.sum()

    # On a tiny diagonal it shares equally, which has ratio N (Banerjee et al. 2022, §3).
    found = nashgym.attack(blind_to_crumbs, "impartial:ratio=1", 6, 6, evaluations=100)
    assert found.ratio > 5.99

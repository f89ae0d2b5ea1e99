"""The search judges a small tree. The oracle is the exact check of all its instances."""

from dataclasses import replace

import numpy as np
import pytest

import nashgym
from nashgym.adversaries.search.floors import knockouts
from nashgym.adversaries.search.floors.mutations import Mutator
from nashgym.adversaries.search.floors.scorer import Scorer
from nashgym.adversaries.search.floors.tree import Node, Tree
from nashgym.game.game import GameOptions
from nashgym.proofs.floor_proof import prove_floor

DRAWS = {
    "in step": lambda agents, rng: knockouts.in_step(agents, 12, 40, rng),
    "in turn": knockouts.in_turn,
    "staircase": lambda agents, rng: knockouts.staircase(agents, 12, 40, rng),
}


@pytest.mark.parametrize(
    ("draw", "constraint", "weights"),
    [
        ("in step", "balanced:ratio=1", [1] * 8),
        ("in step", "balanced:ratio=3", [1] * 9),
        ("in step", "balanced:ratio=1", [2, 1, 1, 2, 1, 1]),
        ("in turn", "balanced:ratio=1", [1] * 5),
        ("staircase", "free", [1] * 6),
    ],
)
def test_a_trees_floor_is_proved_for_its_instances(draw, constraint, weights):
    game = GameOptions(constraint, None, 12, None, weights).make()
    scorer, rng, checked = Scorer(game), np.random.default_rng(0), 0
    mutator = Mutator(game.agents, scorer.fixed, scorer.is_bounded, rng)
    while checked < 12:
        tree = mutator.varied(Tree(DRAWS[draw](game.agents, rng), scorer.fixed))
        if tree.items > game.items or tree.instances > 60:
            continue
        candidate = scorer.climbed(tree, scorer.limits, 400, 0.1)
        proof = prove_floor(replace(scorer.lottery(candidate, 50), floor=1e-9), game.constraint)
        assert proof.passed
        assert np.log(proof.floor) > candidate.log_floor - 1e-3
        checked += 1


def test_a_class_that_shares_values_every_copy_and_the_others_one_each():
    last = Node(np.zeros(4), {2}, copies=2, sharing=frozenset({0}))
    tree = Tree(Node(np.zeros(4), children=[last]), frozenset())
    values = np.array([[1, 1, 1, 1], [2, 2, 4, 4]])
    chances, played, _ = tree.expanded(values, np.ones((1, 4)), 3)
    assert chances.tolist() == [0.5, 0.5]
    assert played[:, 1:].tolist() == [[[2, 2, 4, 0], [2, 2, 0, 4]], [[4, 0, 2, 2], [0, 4, 2, 2]]]


@pytest.mark.slow
def test_a_cold_search_rises_with_the_agents():
    # Cloning the agents keeps a floor, so a search that is any good cannot fall.
    floors = [nashgym.floor(None, n, n, evaluations=400).floor for n in (4, 8, 16)]
    assert np.diff(floors).min() > 0.05

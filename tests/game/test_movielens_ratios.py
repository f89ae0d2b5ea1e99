"""The ratios on MovieLens ml-latest-small, as a separate implementation of Yang et al. 2024b, §8
gave them.
"""

import os

import pytest

import nashgym
from nashgym.importers.readers.movielens import movielens_users

FOLDER = os.environ.get("NASHGYM_MOVIELENS")
ALLOCATORS = ("pace", "set-aside-greedy", "uniform")

pytestmark = pytest.mark.skipif(not FOLDER, reason="set NASHGYM_MOVIELENS to the data's folder")


def test_true_order():
    ratings = nashgym.load(FOLDER)
    replays = [nashgym.replay(ratings, allocator) for allocator in ALLOCATORS]
    assert [replay.ratio for replay in replays] == pytest.approx([1.0119, 1.0454, 1.0911], abs=5e-5)
    assert replays[0].measures["relative_regret"] == pytest.approx(0.035, abs=5e-4)


def test_iid_over_users():
    stream = nashgym.streams.iid(movielens_users(FOLDER), 200_000)
    replays = [nashgym.replay(stream, allocator) for allocator in ALLOCATORS]
    assert [replay.ratio for replay in replays] == pytest.approx([1.0001, 1.064, 1.138], abs=1e-3)
    assert replays[0].measures["relative_regret"] < 0.002

import numpy as np
import pytest

from nashgym.importers.dispatch import load
from nashgym.importers.readers.movielens import load_movielens, movielens_users

MOVIES = """movieId,title,genres
1,"Misérables, Les (1995)",Drama|Comedy
2,1984,Drama
1000,Untitled,(no genres listed)
"""
RATINGS = """userId,movieId,rating,timestamp
1,1,4.0,30
1,2,2.0,10
2,2,4.5,10
2,1000,0.5,20
"""
# By hand. User 2 rated no comedy, so gets their overall mean, (4.5 + 0.5) / 2.
TASTES = np.array([[3, 4], [4.5, 2.5]])


@pytest.fixture
def folder(tmp_path, write):
    write(MOVIES, "movies.csv")
    write(RATINGS, "ratings.csv")
    return tmp_path


def test_ratings_arrive_in_time_order_with_stable_ties(folder):
    instance = load_movielens(folder)
    values = TASTES[[0, 1, 1, 0]]
    assert instance.agent_names == ("Drama", "Comedy")
    assert np.array_equal(instance.values, values / values.mean(axis=0))


def test_each_user_is_one_type_of_item(folder):
    assert np.array_equal(movielens_users(folder).values, TASTES / TASTES.mean(axis=0))


def test_only_the_ten_most_frequent_genres_are_agents(folder, write):
    write(MOVIES.replace("|Comedy", "|" + "|".join("KJIHGFEDCBA")), "movies.csv")
    assert load(folder).agent_names == ("Drama", *"ABCDEFGHI")


def test_files_saved_again_by_a_spreadsheet_read_alike(folder, write):
    clean = load(folder)
    write(MOVIES.replace(",", ";").replace("\n", ";\r\n").encode("cp1252"), "movies.csv")
    ratings = RATINGS.upper().replace(",", ";").replace(".", ",").replace("1000", "1.000")
    write(ratings.encode("utf-16"), "ratings.csv")
    assert load(folder) == clean


def test_a_rating_of_an_unknown_movie_is_named_with_its_file(folder, write, refusal):
    write(RATINGS + "2,3,1.0,5\n", "ratings.csv")
    assert "ratings.csv: row 6, column 'movieId': movie 3" in refusal(folder)


def test_a_movie_listed_twice_is_named_with_its_file(folder, write, refusal):
    write(MOVIES + "2,Again,Drama\n", "movies.csv")
    assert "movies.csv: row 5" in refusal(folder)


def test_a_missing_file_is_named(folder, refusal):
    (folder / "movies.csv").unlink()
    assert "no movies.csv" in refusal(folder)

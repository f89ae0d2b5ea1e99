"""MovieLens ratings as an instance, after §8 of Yang et al. (2024), "Online Fair Allocation with
Best-of-Many-Worlds Guarantees".

The agents are the ten most frequent genres. A user's value to a genre is their mean rating of its
movies. The paper fills the gaps by matrix completion; here a gap gets the user's overall mean.
"""

from collections import Counter
from pathlib import Path

import numpy as np

from nashgym.core.arrays import Flags, Floats, Ints
from nashgym.core.errors import brief, require
from nashgym.core.instance import Instance
from nashgym.disk.access import check_shape, naming, unpacked
from nashgym.disk.atomic import PathLike
from nashgym.importers.cells.text import folded, number, tidy
from nashgym.importers.layouts.numbers import NumberReader
from nashgym.importers.layouts.times import time_ranks
from nashgym.importers.options import ReadOptions
from nashgym.importers.readers.delimited import read_delimited
from nashgym.importers.readers.workbook import read_workbook
from nashgym.importers.table import Column, Table, size_note

GENRES = 10  # as in the paper

_NO_GENRE = "(no genres listed)"
_PLAIN = ReadOptions()
_USUAL = ("Columns are separated by commas.", "Row 1 is the header.")
_RECIPE = (
    "An agent is a genre; its value is the user's mean rating in it, or else overall.",
    "Each agent's values are scaled to a mean of 1.",
)


def load_movielens(folder: PathLike, options: ReadOptions = _PLAIN) -> Instance:
    """Return an instance with an item for each rating, in time order.

    Ratings at the same time keep the file's order.
    """
    ratings = _Ratings(Path(folder), options)
    with naming(ratings.path):
        check_shape(len(ratings.table), len(ratings.genres))
        times = time_ranks(ratings.table, [_column(ratings.table, "timestamp")], options)
    return ratings.instance(ratings.users[np.argsort(times, stable=True)], "rating, in time order")


def movielens_users(folder: PathLike, options: ReadOptions = _PLAIN) -> Instance:
    """Return an item for each user, in order of appearance, to sample i.i.d. streams from.

    Args:
        folder: it has movies.csv and ratings.csv.
        options: how to read them, as for `load`.
    """
    ratings = _Ratings(Path(folder), options)
    return ratings.instance(np.arange(len(ratings.tastes)), "user")


class _Ratings:
    def __init__(self, folder: Path, options: ReadOptions) -> None:
        with naming(folder):
            options.allow_only("a MovieLens folder", "encoding", "decimal", "date_order")
            movies_path = _find(folder, "movies")
            self.path = _find(folder, "ratings")
        self.folder = folder
        with naming(movies_path):
            movies = _read(movies_path, options)
            rows = _movie_rows(movies)
            self.genres, in_genre = _genres(movies)
        with naming(self.path):
            self.table = table = _read(self.path, options)
            self.users = _ids(table, _column(table, "userId"))[1]
            rating = _column(table, "rating")
            reader = NumberReader(table, [rating], options, fixed_layout=True)
            stars = reader.values([rating])[:, 0]
            table.notes += reader.notes()
            self.tastes = _tastes(self.users, stars, in_genre[_rated_rows(table, rows)])

    def instance(self, users: Ints, each: str) -> Instance:
        values = self.tastes[users]
        means = values.mean(axis=0)
        notes = [size_note(values.shape, f"an item for each MovieLens {each}"), *_RECIPE]
        notes += [f"{self.path.name}: {note}" for note in self.table.notes if note not in _USUAL]
        with naming(self.folder):
            require(np.isfinite(means).all() and means.all(), "the ratings are all 0, or too large")
            return Instance(values / means, agent_names=self.genres, notes=notes)


def _find(folder: Path, stem: str) -> Path:
    names = [f"{stem}.{suffix}" for suffix in ("csv", "tsv", "txt", "xlsx")]
    names += [f"{name}.gz" for name in names]
    found = sorted(path for path in folder.iterdir() if path.name.lower() in names)
    found = [path for path in found if path.with_suffix("") not in found]  # not its packed copy
    require(found, f"no {stem}.csv in it; a MovieLens folder has movies.csv and ratings.csv")
    require(len(found) == 1, f"it has {' and '.join(path.name for path in found)}; keep one")
    return found[0]


def _read(path: Path, options: ReadOptions) -> Table:
    with unpacked(path) as plain:
        read = read_workbook if plain.suffix.lower() == ".xlsx" else read_delimited
        return read(plain, options)


def _column(table: Table, name: str) -> Column:
    found = [
        column
        for column in table.columns
        if "".join(filter(str.isalnum, folded(column.heading))) == name.lower()
    ]
    require(len(found) == 1, f"its header needs one column {name!r}, and has {len(found)}")
    return found[0]


def _ids(table: Table, column: Column) -> tuple[list[int], Ints]:
    """Return the distinct ids and each row's index among them, however a spreadsheet wrote them."""
    cells, codes = column.coded()
    ids: dict[int, int] = {}
    merged = []
    for code, cell in enumerate(cells):
        readings = (number(cell, decimal) for decimal in ("point", "comma"))
        whole = [int(value) for value in readings if value is not None and value.is_integer()]
        if not whole:
            row = int(np.argmax(codes == code))
            raise table.error(row, column, f"{brief(cell)} is not an id; ids are whole numbers")
        merged.append(ids.setdefault(max(whole), len(ids)))  # 1.000 is a thousand, not 1
    return list(ids), np.array(merged)[codes]


def _movie_rows(movies: Table) -> dict[int, int]:
    column = _column(movies, "movieId")
    ids, codes = _ids(movies, column)
    if len(ids) < len(movies):
        row = int(np.argmax(codes != np.arange(len(movies))))
        raise movies.error(row, column, f"movie {ids[codes[row]]} is listed twice; remove one")
    return {movie: row for row, movie in enumerate(ids)}


def _rated_rows(ratings: Table, movie_rows: dict[int, int]) -> Ints:
    column = _column(ratings, "movieId")
    ids, codes = _ids(ratings, column)
    rows = np.array([movie_rows.get(movie, -1) for movie in ids])[codes]
    if rows.min() < 0:
        row = int(rows.argmin())
        problem = f"movie {ids[codes[row]]} is not among the movies; is that file complete?"
        raise ratings.error(row, column, problem)
    return rows


def _genres(movies: Table) -> tuple[list[str], Flags]:
    """Return the most frequent genres, ties by name, and which movies are in each."""
    lists = [
        {tidy(genre) for genre in cell.split("|")} - {"", _NO_GENRE}
        for cell in _column(movies, "genres").cells()
    ]
    counts = Counter(genre for genres in lists for genre in genres)
    require(counts, "no movie has a genre")
    top = sorted(counts, key=lambda genre: (-counts[genre], genre))[:GENRES]
    return top, np.array([[genre in genres for genre in top] for genres in lists])


def _tastes(users: Ints, stars: Floats, in_genre: Flags) -> Floats:
    overall = np.bincount(users, stars) / np.bincount(users)
    tastes = np.repeat(overall[:, None], in_genre.shape[1], axis=1)
    for genre, rated in enumerate(in_genre.T):
        counts = np.bincount(users, rated)
        np.divide(np.bincount(users, stars * rated), counts, out=tastes[:, genre], where=counts > 0)
    return tastes

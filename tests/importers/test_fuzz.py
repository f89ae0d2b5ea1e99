"""Damaged files give an instance or an InputError. NASHGYM_FUZZ_ROUNDS makes the run longer."""

import io
import os
import random
import zipfile

import numpy as np
import openpyxl
import pytest

from nashgym.core.errors import InputError
from nashgym.disk.documents import read_toml
from nashgym.importers.dispatch import load

ROUNDS = int(os.environ.get("NASHGYM_FUZZ_ROUNDS", "120"))
PIECES = [
    *(bytes([byte]) for byte in b",;\t \n\r\"'#.-:[]{}0\0\xff\xe9\\|"),
    *b"nan 1e999 1e-999 null true time agent value supply total 1,234 01/02/03 sep=; [] {}".split(),
    *(text.encode() for text in ("²", "٣", "\u2028", "\ufeff", "# ", "9" * 30, "9" * 5000)),
]
OPTIONS = [
    *({name: True} for name in ("agents_in_rows", "empty_as_zero", "sum_repeats")),
    *({"header": choice} for choice in ("yes", "no")),
    *({f"{role}_column": "1"} for role in ("time", "item", "agent", "supply")),
    *({"encoding": name} for name in ("utf-16", "cp932", "utf-7")),
    {"agent_column": "2", "value_column": "3"},
    {"ignore_columns": "1,2"},
    {"agent_columns": "2"},
    {"decimal": "comma"},
    {"date_order": "mdy"},
]


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def workbook(file):
    book = openpyxl.Workbook()
    for row in (["item", "A", "B"], ["x", 1.5, 2], ["y", 3, 4]):
        book.active.append(row)
    book.save(file)


SAMPLES = {
    "wide.csv": b"Bids\ndate,item,A,B,supply\n2024-01-02,x,1.5,2,1\n2024-01-01,y,0,4,2\n",
    "bare.txt": b"# A B\n1 2\n3e0 4\n",
    "rows.csv": b"name;x;y\nA;1,5;2\nB;1.000,5;4\n",
    "log.csv": b"time,item,agent,value\n13/01/2024 10:00,1,A,1\n14/01/2024 9:00,2,B,2\n",
    "numeric-log.tsv": b"t\tuser\tbid\n1.5\t1\t1\n2\t2\t2\n",
    "a.json": b'{"version":1,"seed":1,"starved":[0],"agent_names":["A"],"values":[[1],[2e0]]}',
    "rows.json": b"[[1, 2.5], [3, 4]]",
    "a.toml": b'a = [1, 2.5, {b = "c"}]\n[d.e]\nf = """g"""\nh = 2024-01-01\n',
    "a.npy": saved(lambda file: np.save(file, np.ones((2, 2)))),
    "a.npz": saved(lambda file: np.savez(file, values=np.ones((2, 2)), agent_names=["A", "B"])),
    "a.xlsx": saved(workbook),
    "ratings.csv": b"userId,movieId,rating,timestamp\n1,1,4.0,30\n2,2,2.5,10\n",
}


def damage(content, rng):
    for _ in range(rng.randint(1, 4)):
        start, other = rng.randint(0, len(content)), rng.randint(0, len(content))
        piece = rng.choice(
            [b"", rng.choice(PIECES), rng.choice(PIECES), content[other : other + 9]]
        )
        content = content[:start] + piece + content[start + rng.choice([0, 0, 1, 1, 3, 12]) :]
    return content[: rng.randint(0, len(content))] if rng.random() < 0.1 else content


def damage_a_member(content, rng):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        victim = rng.choice(old.namelist())
        for name in old.namelist():
            new.writestr(name, damage(old.read(name), rng) if name == victim else old.read(name))
    return file.getvalue()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_result_or_one_line(write, name):
    rng, sample, refusals = random.Random(name), SAMPLES[name], 0
    write("movieId,title,genres\n1,A,Drama\n2,B,Crime\n", "movies.csv")
    for _ in range(ROUNDS // 4 if name == "a.xlsx" else ROUNDS):
        inside = sample.startswith(b"PK") and rng.random() < 0.7
        path = write((damage_a_member if inside else damage)(sample, rng), name)
        options = rng.choice(
            [{}, {}, rng.choice(OPTIONS), rng.choice(OPTIONS) | rng.choice(OPTIONS)]
        )
        try:
            if name == "a.toml":
                assert isinstance(read_toml(path), dict)
            else:
                instance = load(path.parent if name == "ratings.csv" else path, **options)
                assert np.isfinite(instance.values).all()
                assert all(len(note.splitlines()) == 1 for note in instance.notes)
        except InputError as error:
            assert len(str(error).splitlines()) == 1
            refusals += 1
    assert refusals

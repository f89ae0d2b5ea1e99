"""The layouts follow MathWorks' "MAT-File Format" and what Octave's `save` writes."""

import io
import struct
import zlib

import numpy as np
import pytest
import scipy.io

from nashgym import Instance
from nashgym.importers.dispatch import load

VALUES = [[6, 1], [0, 2], [3, 3]]
GREETING = "# Created by Octave 9.2.0\n"
INT8, UINT8, INT32, UINT32, MATRIX, COMPRESSED = 1, 2, 5, 6, 14, 15
UINT8_CLASS, OPAQUE_CLASS = 9, 17


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def flags(array_class):
    return element(UINT32, struct.pack("<II", array_class, 0))


# MATLAB ends a file that has objects with their contents, as bytes without a name.
BYTES = element(
    MATRIX,
    flags(UINT8_CLASS)
    + element(INT32, struct.pack("<ii", 1, 8))
    + element(INT8, b"")
    + element(UINT8, bytes(8)),
)


def opaque(name, kind):
    texts = b"".join(element(INT8, text.encode()) for text in (name, "MCOS", kind))
    return element(MATRIX, flags(OPAQUE_CLASS) + texts + BYTES)


def mat_file(variables, *objects):
    file = io.BytesIO()
    scipy.io.savemat(file, variables)
    header, rest = file.getvalue()[:128], file.getvalue()[128:]
    return header + b"".join(objects) + rest + BYTES


@pytest.mark.parametrize("kind", ["string", "table", "datetime", "categorical"])
@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_matrix_beside_objects_is_read(kind, is_compressed, write):
    objects = [opaque("labels", kind), opaque("more", kind)]
    if is_compressed:
        objects = [struct.pack("<II", COMPRESSED, len(z)) + z for z in map(zlib.compress, objects)]
    instance = load(write(mat_file({"V": VALUES, "weights": [2, 5]}, *objects), "a.mat"))
    assert instance == Instance(VALUES, weights=[2, 5])
    assert "Set aside the other variables: ['labels', 'more']." in instance.notes


@pytest.mark.parametrize("name", ["values", "weights"])
def test_an_object_in_place_of_the_numbers_is_refused(name, write, refusal):
    path = write(mat_file({"V": VALUES}, opaque(name, "table")), "a.mat")
    assert f"'{name}' is no plain matrix" in refusal(path)


def test_version_4_is_read(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"V": np.array(VALUES, dtype=float)}, format="4")
    assert load(tmp_path / "a.mat") == Instance(VALUES)


def variable(name, kind, text):
    return f"# name: {name}\n# type: {kind}\n{text}\n\n\n"


FULL = "# rows: 3\n# columns: 2\n 6 1\n 0 2\n 3 3"
WEIGHTS = variable("weights", "matrix", "# rows: 1\n# columns: 2\n 2 5")
SCALAR = variable("weights", "scalar", "9")


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("matrix", FULL),
        ("global float matrix", FULL),
        ("int32 matrix", "# ndims: 2\n 3 2\n  6\n  0\n  3\n  1\n  2\n  3"),
        ("sparse matrix", "# nnz: 5\n# rows: 3\n# columns: 2\n1 1 6\n3 1 3\n1 2 1\n2 2 2\n3 2 3"),
    ],
)
@pytest.mark.parametrize(("name", "line_end"), [("a.mat", "\n"), ("a.txt", "\r\n")])
def test_octaves_matrices_are_read_with_their_weights(kind, text, name, line_end, write):
    content = (GREETING + variable("V", kind, text) + WEIGHTS).replace("\n", line_end)
    assert load(write(content, name)) == Instance(VALUES, weights=[2, 5])


@pytest.mark.parametrize(
    "other",
    [
        variable("n", "scalar", "3"),
        variable("title", "string", "# elements: 1\n# length: 3\n1 2"),
        variable("s", "scalar struct", "# ndims: 2\n 1 1\n# length: 1\n" + WEIGHTS),
        variable("c", "cell", "# rows: 1\n# columns: 2\n" + SCALAR + WEIGHTS),
    ],
)
def test_octaves_other_variables_are_set_aside(other, write):
    assert load(write(other + GREETING + variable("V", "matrix", FULL))) == Instance(VALUES)


def test_octaves_diagonals_and_ranges_are_written_out(write):
    diagonal = variable("V", "diagonal matrix", "# rows: 2\n# columns: 2\n4\n7")
    steps = variable("weights", "double_range", "# base, limit, increment\n1 3 2")
    assert load(write(diagonal + steps)) == Instance([[4, 0], [0, 7]], weights=[1, 3])


def test_two_octave_matrices_need_a_choice(write, refusal):
    path = write(variable("A", "matrix", FULL) + variable("B", "matrix", FULL.replace("6", "8")))
    assert "--sheet with one of 'A', 'B'" in refusal(path)
    assert load(path, sheet="A") == Instance(VALUES)


def test_a_lone_octave_matrix_takes_a_tables_options(write):
    path = write(variable("V", "matrix", FULL.replace(" 0", " NA")))
    assert load(path, empty_as_zero=True, header="no") == Instance(VALUES)


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("matrix", FULL[:-5], "cut off"),
        ("matrix", FULL.replace(" 0", " x"), "cut off"),
        ("complex matrix", "# rows: 1\n# columns: 2\n (1,2) (3,4)", "real matrix"),
        ("sparse matrix", "# nnz: 0\n# rows: 99999\n# columns: 99999", "the limit"),
    ],
)
def test_faults_in_an_octave_file_are_named(kind, text, cause, write, refusal):
    assert cause in refusal(write(variable("V", kind, text)))

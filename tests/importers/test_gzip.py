import bz2
import gzip
import io
import json
import tarfile
import tempfile
import zipfile

import pandas as pd
import pytest

from nashgym import Instance
from nashgym.disk import access
from nashgym.importers.dispatch import load

NAMED = Instance([[6, 1], [0, 2.5], [3, 3]], agent_names=["Ida", "Jo"])
CSV = "Ida,Jo\n6,1\n0,2.5\n3,3\n"
PACKED = gzip.compress(CSV.encode(), mtime=0)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv.gz", CSV.encode()),
        ("a.CSV.GZ", CSV.encode("utf-16")),
        ("a.tsv.gz", CSV.replace(",", "\t").encode()),
        ("a.gz", CSV.replace(",", " ").encode()),
        ("a.csv", CSV.encode()),
        ("a.json.gz", json.dumps({"Ida": [6, 0, 3], "Jo": [1, 2.5, 3]}).encode()),
    ],
)
def test_a_packed_table_is_read_as_the_table(name, content, write):
    assert load(write(gzip.compress(content), name)) == NAMED


def test_pandas_packs_by_the_suffix(tmp_path):
    pd.DataFrame(NAMED.values, columns=NAMED.agent_names).to_csv(tmp_path / "a.csv.gz")
    assert load(tmp_path / "a.csv.gz") == NAMED


def test_every_member_of_a_gzip_file_is_read(write):
    assert load(write(PACKED + gzip.compress(b"7,8\n"), "a.csv.gz")).items == 4


def test_a_cut_anywhere_is_refused(write, refusal):
    for length in range(2, len(PACKED)):
        assert "cut off" in refusal(write(PACKED[:length], "a.csv.gz"))


def test_a_wrong_checksum_is_refused(write, refusal):
    assert "damaged" in refusal(write(PACKED[:-8] + bytes(4) + PACKED[-4:], "a.csv.gz"))


def test_the_size_limit_holds_after_unpacking(write, refusal, monkeypatch):
    monkeypatch.setattr(access, "MAX_FILE_BYTES", 10_000)
    assert load(write(gzip.compress(b"1,2\n" * 2500), "a.gz")).items == 2500
    assert "10,000 bytes when unpacked" in refusal(write(gzip.compress(b"1,2\n" * 2501), "a.gz"))


def test_an_error_names_the_packed_file(write, refusal):
    path = write(gzip.compress(b"A,B\n1,x\n2,3\n"), "a.csv.gz")
    assert refusal(path).startswith(f"{path}: row 2, column 'B'")


def test_no_unpacked_copy_is_left(write, refusal, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    refusal(write(gzip.compress(b"A,B\n"), "a.csv.gz"))
    assert not list(scratch.iterdir())


def test_a_movielens_folder_may_hold_packed_files(write, tmp_path):
    write("movieId,title,genres\n1,Up,Comedy\n", "movies.csv")
    write(gzip.compress(b"userId,movieId,rating,timestamp\n1,1,3,9\n2,1,1,5\n"), "ratings.csv.gz")
    assert load(tmp_path).values.tolist() == [[0.5], [1.5]]  # 1 and 3, over their mean


def test_a_zip_is_to_be_unpacked(tmp_path, refusal):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("bids.csv", CSV)
    assert "zip archive of ['bids.csv']; unpack it" in refusal(tmp_path / "a.zip")


def test_other_archives_are_to_be_unpacked(write, refusal):
    tar = io.BytesIO()
    with tarfile.open(fileobj=tar, mode="w:gz") as archive:
        archive.add(write(CSV), "bids.csv")
    for content in (tar.getvalue(), bz2.compress(CSV.encode()), gzip.compress(PACKED)):
        assert "unpack it" in refusal(write(content, "a.gz"))

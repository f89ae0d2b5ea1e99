import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from nashgym.core.limits import MAX_VALUES
from nashgym.disk.access import MAX_COLUMNS, MAX_FILE_BYTES


def test_a_header_that_claims_a_huge_array_is_refused(write, refusal, tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**9)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("values.npy", header.getvalue())
    assert "the limit" in refusal(write(header.getvalue(), "a.npy"))
    assert "the limit" in refusal(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("sheet", "expected"), [(b" " * 2**24, "unpacks"), (b'<!ENTITY a "b">', "entities")], ids=len
)
def test_a_workbook_that_would_swell_is_refused(refusal, tmp_path, sheet, expected):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", sheet)
    assert expected in refusal(tmp_path / "a.xlsx")


def test_a_short_log_of_a_huge_instance_is_refused(write, refusal):
    rows = "".join(f"{n},a{n},1\n" for n in range(5000))
    assert "5,000 items × 5,000 agents" in refusal(write("time,agent,value\n" + rows))


def test_too_many_values_in_json_are_refused(write, refusal):
    assert "the limit" in refusal(write("[[" + "1," * MAX_VALUES + "1]]", "a.json"))


def test_too_many_columns_are_refused(write, refusal):
    assert "columns" in refusal(write("1," * (MAX_COLUMNS + 1)))


def test_too_large_an_array_is_refused(refusal):
    assert "the limit" in refusal(np.broadcast_to(1.0, (MAX_VALUES, 2)))


def test_too_large_a_file_is_refused(write, refusal):
    path = write("1,2\n")
    with path.open("ab") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    assert "bytes" in refusal(path)


@pytest.mark.slow
def test_importing_the_readers_is_light():
    code = "import sys, nashgym.importers.dispatch; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"python_calamine", "pyarrow", "scipy.io", "charset_normalizer", "pandas"}.isdisjoint(
        loaded
    )

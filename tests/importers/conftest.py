import pytest

from nashgym.core.errors import InputError
from nashgym.importers.dispatch import load


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def refusal():
    """The message that loading fails with, which must be one line."""

    def refusal(source, **options):
        with pytest.raises(InputError) as caught:
            load(source, **options)
        assert len(str(caught.value).splitlines()) == 1
        return str(caught.value)

    return refusal

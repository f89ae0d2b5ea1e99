"""Limits on files. They leave room for `limits.MAX_VALUES` values in every format."""

from nashgym.core.errors import require
from nashgym.core.limits import MAX_VALUES

MAX_FILE_BYTES = 2**30
MAX_TOML_BYTES = 2**20
MAX_LINE_LENGTH = 2**25
MAX_NESTING = 32

# An event log spends three cells on a value.
MAX_CELLS = 3 * MAX_VALUES + 1_000_000
MAX_ROWS = MAX_VALUES + 1_000_000
MAX_COLUMNS = 2**20

# JSON entries that become Python objects. A table of plain numbers does not count.
MAX_JSON_ENTRIES = MAX_VALUES + 1_000_000


def check_count(count: int, limit: int, what: str) -> None:
    require(count <= limit, f"more than {limit:,} {what}, which is the limit; use a part of it")


def check_shape(items: int, agents: int) -> None:
    require(
        items * agents <= MAX_VALUES,
        f"{items:,} items × {agents:,} agents is more than {MAX_VALUES:,} values, "
        "which is the limit; use fewer items or agents",
    )

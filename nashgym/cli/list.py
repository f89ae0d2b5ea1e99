"""`nashgym list`: everything that has a name."""

from typing import Annotated, Any

from typer import Argument

from nashgym.cli import console
from nashgym.cli.options import AsJson
from nashgym.core.display import Table, as_text
from nashgym.core.errors import brief, require, suggest


def command(
    kind: Annotated[
        str | None, Argument(metavar="[KIND]", help="Only these, such as allocators or records.")
    ] = None,
    as_json: AsJson = False,
) -> int:
    """List the built-in parts, records, floors and trained agents."""
    from nashgym.studies.catalogue import catalogue  # slow to import

    tables = catalogue()
    if kind is not None:
        require(kind in tables, f"there is no list of {brief(kind)}; {suggest(kind, tables)}")
        tables = {kind: tables[kind]}
    if as_json:
        console.show_json({name: _json_rows(table) for name, table in tables.items()})
    else:
        print(as_text(tables.values()))
    return 0


def _json_rows(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]

"""The commands, in the order of the help page."""

from typing import Annotated

import typer

from nashgym.cli import attacking, examining, publishing
from nashgym.version import __version__

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,  # plain help starts several times faster
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"nashgym {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Find the inputs on which an online fair-allocation algorithm does worst.

    Start with: nashgym attack set-aside-greedy
    """


app.command("list")(publishing.list_names)
for _command in (
    attacking.attack, examining.replay, examining.compare, examining.verify, examining.simplify,
    publishing.growth, attacking.floor, attacking.train, attacking.stress, attacking.harden,
    publishing.sweep, publishing.report,
):  # fmt: skip
    app.command()(_command)

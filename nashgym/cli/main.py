"""The `nashgym` program: its commands, and the way from its arguments to an exit status."""

import importlib
import sys
from typing import Annotated

import typer

from nashgym.cli.console import BAD_INPUT, INTERRUPTED, forgiving_output, output_status
from nashgym.core.display import printable
from nashgym.core.errors import NashgymError
from nashgym.processes.interrupts import terminations_interrupt
from nashgym.version import __version__

# In the order of the help page. Each is the function `command` in the module of its name.
# Every run imports them all, so they import what is slow only when they are called.
COMMANDS = (
    "list",
    "attack",
    "replay",
    "compare",
    "verify",
    "simplify",
    "growth",
    "floor",
    "train",
    "evaluate",
    "stress",
    "harden",
    "learn",
    "sweep",
    "report",
)

_HELP_COLUMNS = 100  # at most, so that a wide terminal does not stretch the text

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,  # plain help starts several times faster
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": _HELP_COLUMNS},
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


for _name in COMMANDS:
    app.command(_name)(importlib.import_module(f"nashgym.cli.{_name}").command)


def main(arguments: list[str] | None = None) -> int:
    """Run a command line, by default this process's own, and return its exit status."""
    with forgiving_output(), terminations_interrupt():
        status = _run(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
    return status


def _run(arguments: list[str]) -> int:
    try:
        status = app(arguments or ["--help"], prog_name="nashgym", standalone_mode=False)
        return status or output_status()
    except NashgymError as error:
        return _refuse(str(error), *getattr(error, "__notes__", []))
    except MemoryError:
        return _refuse("out of memory; try a smaller instance")
    except KeyboardInterrupt:
        return INTERRUPTED
    except OSError as error:
        return _refuse(str(error))
    except Exception as error:
        # Typer's usage errors have no public base class in every supported version.
        if hasattr(error, "format_message"):
            return _refuse(error.format_message())
        raise


def _refuse(cause: str, *more: str) -> int:
    print(f"nashgym: error: {printable(cause)}", file=sys.stderr)
    for line in more:
        print(printable(line), file=sys.stderr)
    return BAD_INPUT

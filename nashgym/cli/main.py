"""From the arguments to an exit status."""

import sys

from nashgym.cli.commands import app
from nashgym.cli.console import BAD_INPUT, INTERRUPTED
from nashgym.cli.streams import forgiving_output, output_status
from nashgym.core.display import printable
from nashgym.core.errors import NashgymError
from nashgym.processes.interrupts import terminations_interrupt


def main(arguments: list[str] | None = None) -> int:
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

"""From the arguments to an exit status."""

import contextlib
import os
import sys

from nashgym.cli.commands import app
from nashgym.cli.console import BAD_INPUT, INTERRUPTED
from nashgym.core.display import printable
from nashgym.core.errors import NashgymError


def main(arguments: list[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):  # a terminal may not have λ or ×
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        status = app(arguments or ["--help"], prog_name="nashgym", standalone_mode=False)
        sys.stdout.flush()
    except NashgymError as error:
        return _refuse(str(error), *getattr(error, "__notes__", []))
    except MemoryError:
        return _refuse("out of memory; try a smaller instance")
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _refuse(str(error))
    except Exception as error:
        # Typer's usage errors have no public base class in every supported version.
        if hasattr(error, "format_message"):
            return _refuse(error.format_message())
        raise
    return status or 0


def _refuse(cause: str, *more: str) -> int:
    print(f"nashgym: error: {printable(cause)}", file=sys.stderr)
    for line in more:
        print(printable(line), file=sys.stderr)
    return BAD_INPUT

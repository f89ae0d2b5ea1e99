"""The `nashgym` command. Commands import their work when they run, so that help is quick."""

import contextlib
import os
import sys

from nashgym.display import printable
from nashgym.errors import NashgymError

CHECK_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(arguments: list[str] | None = None) -> int:
    from nashgym.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):  # a terminal may not have λ or ×
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        status = app(arguments or ["--help"], prog_name="nashgym", standalone_mode=False)
        sys.stdout.flush()
    except NashgymError as error:
        return _refuse(str(error))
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


def _refuse(cause: str) -> int:
    print(f"nashgym: error: {printable(cause)}", file=sys.stderr)
    return BAD_INPUT

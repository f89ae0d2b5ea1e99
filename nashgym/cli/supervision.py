"""Commands that run a user's code do so under a supervisor, and save what made it fail."""

import contextlib
import functools
import inspect
import io
import sys
from typing import Annotated, Any

from typer import Option

from nashgym.cli.console import output_status
from nashgym.cli.destinations import keep_fault
from nashgym.cli.options import Command, declare_parameters
from nashgym.core.errors import InputError, NashgymError, UserCodeError, check_seconds
from nashgym.core.progress import Progress

_HELP = "One call into your own code is a hang after this long. By default 20."
_PATIENCE = inspect.Parameter(
    "patience",
    inspect.Parameter.KEYWORD_ONLY,
    default=None,
    annotation=Annotated[float | None, Option(metavar="S", help=_HELP)],
)
_SPEC_OPTIONS = ("allocator", "also", "constraint", "objective", "adversary", "warm_start")


def runs_user_code(command: Command) -> Command:
    """Supervise a command whenever it may run a user's code.

    It gains --patience, unless it has its own or reads one from a plan.
    """
    declared = inspect.signature(command).parameters
    has_patience = "patience" in declared
    reads_plan = "plan" in declared  # which may name anyone's code

    @functools.wraps(command)
    def supervising(**arguments: Any) -> int:
        patience = arguments["patience"] if has_patience else arguments.pop("patience", None)
        if patience is not None:
            check_seconds(patience, "patience")
        if reads_plan or _names_user_code(arguments):
            return _run_supervised(command, arguments, patience)
        return command(**arguments)

    added = [] if has_patience or reads_plan else [_PATIENCE]
    declare_parameters(supervising, [*declared.values(), *added])
    return supervising


def user_code_options(**specs: str | None) -> list[str]:
    """Return the options that name a user's code, which a saved file cannot stand in for."""
    from nashgym.studies.catalogue import REGISTRIES

    words = []
    for kind, spec in specs.items():
        if spec and not REGISTRIES[f"{kind}s"].is_built_in(spec):
            words += [f"--{kind}", spec]
    return words


def _names_user_code(arguments: dict[str, Any]) -> bool:
    from nashgym.studies.catalogue import REGISTRIES

    for option in _SPEC_OPTIONS:
        given = arguments.get(option) or []
        for spec in [given] if isinstance(given, str) else given:
            if not any(registry.is_built_in(spec) for registry in REGISTRIES.values()):
                return True
    return False


def _run_supervised(command: Command, arguments: dict[str, Any], patience: float | None) -> int:
    from nashgym.processes.supervisor import supervised

    work = functools.partial(_with_output, command, arguments, sys.stdout.isatty())
    try:
        status, output, error = supervised(work, patience)
        print(output, end="")
        if error:
            raise error
    except UserCodeError as fault:
        _keep_evidence(fault, patience)
        raise
    return int(status)


def _with_output(
    command: Command, arguments: dict[str, Any], is_terminal: bool, progress: Progress
) -> tuple[int, str, NashgymError | None]:
    """Return a command's status, output and error. The supervisor's stdout may be no file."""
    output = io.StringIO()
    output.isatty = lambda: is_terminal  # type: ignore[method-assign]
    with contextlib.redirect_stdout(output):
        try:
            return command(**arguments) or output_status(), output.getvalue(), None
        except NashgymError as error:
            return 0, output.getvalue(), error


def _keep_evidence(error: UserCodeError, patience: float | None) -> None:
    from nashgym.results.fault import repeating_command
    from nashgym.studies.faults import culprit

    if error.values is None:
        error.add_note("It had seen no item yet, so the same command repeats this.")
        return
    try:
        file = keep_fault(culprit(error, error.spec, patience).instance)
    except InputError as problem:
        error.add_note(f"Saving the instance failed: {problem}")
        return
    command = repeating_command(error, file, patience)
    error.add_note(f"The instance is in {file}. Repeat it with: {command}")

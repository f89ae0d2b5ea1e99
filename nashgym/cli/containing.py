"""Commands that run a user's code do so under a supervisor, and save what made it fail."""

import contextlib
import functools
import inspect
import io
import sys
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from nashgym.cli.saving import keep_instance
from nashgym.cli.streams import output_status
from nashgym.core.errors import InputError, NashgymError, UserCodeError, check_seconds
from nashgym.core.instance import Instance
from nashgym.core.progress import Progress

Command = Callable[..., int]

_HELP = "One call into your own code is a hang after this long. By default 20."
_PATIENCE = inspect.Parameter(
    "patience",
    inspect.Parameter.KEYWORD_ONLY,
    default=None,
    annotation=Annotated[float | None, Option(metavar="S", help=_HELP)],
)
_SPEC_OPTIONS = ("allocator", "also", "constraint", "objective", "adversary", "warm_start")


def contained(command: Command) -> Command:
    """Add --patience, unless the command has its own, or reads it from a plan."""
    own = inspect.signature(command).parameters

    @functools.wraps(command)
    def containing(**arguments: Any) -> int:
        patience = (
            arguments.get("patience") if "patience" in own else arguments.pop("patience", None)
        )
        if patience is not None:
            check_seconds(patience, "patience")
        if "plan" not in own and not _names_own_code(arguments):
            return command(**arguments)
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

    has_own = "patience" in own or "plan" in own
    parameters = [*own.values()] if has_own else [*own.values(), _PATIENCE]
    containing.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    containing.__annotations__ = {p.name: p.annotation for p in parameters}
    return containing


def keep_fault(instance: Instance) -> str:
    return str(keep_instance(instance, None, "fault.json"))


def _names_own_code(arguments: dict[str, Any]) -> bool:
    from nashgym.studies.catalogue import REGISTRIES

    given = [arguments.get(option) or [] for option in _SPEC_OPTIONS]
    specs = [spec for each in given for spec in ([each] if isinstance(each, str) else each)]
    return not all(any(r.is_built_in(spec) for r in REGISTRIES.values()) for spec in specs)


def _with_output(
    command: Command, arguments: dict[str, Any], is_terminal: bool, progress: Progress
) -> tuple[int, str, NashgymError | None]:
    """The supervisor prints the output, since its stdout may be no file."""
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

"""The arguments and options that commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

import nashgym
from nashgym.core.errors import brief
from nashgym.importers.options import ReadOptions, flag

_ALLOCATOR_HELP = "A spec such as half-and-half:ratio=4, or your own: path.py:name or module:name."


def _weights(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise BadParameter(f"it takes numbers, as in 1,2,4, not {brief(text)}") from None


Allocator = Annotated[str, Argument(metavar="ALLOCATOR", help=_ALLOCATOR_HELP)]
OtherAllocator = Annotated[
    str | None, Option(metavar="SPEC", help=f"{_ALLOCATOR_HELP} By default, the file's.")
]
Also = Annotated[
    list[str] | None, Option(metavar="SPEC", help="Another allocator. May be repeated.")
]
Constraint = Annotated[
    str | None,
    Option(metavar="SPEC", help="Or your own, as path.py:name. By default balanced:ratio=1."),
]
Agents = Annotated[int | None, Option(metavar="N", help="By default 4.")]
Items = Annotated[int | None, Option(metavar="T", help="By default 8.")]
Objective = Annotated[
    str | None, Option(metavar="SPEC", help="Or your own, as path.py:name. By default nash.")
]
FromFile = Annotated[str | None, Option(metavar="SPEC", help="By default, the file's.")]
Weights = Annotated[
    Any,
    Option(
        metavar="W1,W2,...",
        parser=_weights,
        help="The agents' weights. By default equal, or the file's.",
    ),
]
Seed = Annotated[int, Option(metavar="K", help="The seed of all randomness.")]
Evaluations = Annotated[
    int | None, Option(metavar="E", help="A repeatable budget, in place of seconds.")
]
Jobs = Annotated[int | None, Option(metavar="J", help="Processes. By default, one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Force = Annotated[bool, Option("--force", help="Replace an existing result.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
OutFolder = Annotated[Path | None, Option(metavar="DIR", help="By default, a new folder here.")]

_FILE_HELP = "An instance, a table, an event log, a MovieLens folder or record:NAME."


def reads_instance(
    parameter: str, as_option: str | None = None, lazily: str | None = None
) -> Callable[[Any], Any]:
    """Make `parameter` a FILE on the command line, add the readers' flags, and load it.

    With `lazily`, which is its help, a path that needs no flags is passed on as it is.
    """

    def decorate(command: Callable[..., int]) -> Callable[..., int]:
        @functools.wraps(command)
        def loading(**arguments: Any) -> int:
            options = {field.name: arguments.pop(field.name) for field in fields(ReadOptions)}
            options = {name: value for name, value in options.items() if value not in (None, False)}
            if arguments[parameter] is None:
                ReadOptions(**options).allow_only(f"a run without {flag(parameter)}")
            elif as_option and arguments[parameter].startswith("agent:"):
                ReadOptions(**options).allow_only("a trained policy")
            elif options or not lazily:
                arguments[parameter] = nashgym.load(arguments[parameter], **options)
            return command(**arguments)

        file: Any = Annotated[str, Argument(metavar="FILE", help=lazily or _FILE_HELP)]
        if as_option:
            file = Annotated[str | None, Option(metavar="FILE", help=as_option)]
        own = inspect.signature(command).parameters.values()
        parameters = [p.replace(annotation=file) if p.name == parameter else p for p in own]
        for field in fields(ReadOptions):
            option = Option(flag(field.name), help=field.metadata["help"], hidden=bool(as_option))
            kind = Annotated[field.type, option]  # type: ignore[name-defined]
            parameters.append(
                inspect.Parameter(
                    field.name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=field.default,
                    annotation=kind,
                )
            )
        loading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        loading.__annotations__ = {p.name: p.annotation for p in parameters}
        return loading

    return decorate

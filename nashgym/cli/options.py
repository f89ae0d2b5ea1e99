"""The arguments and options that commands share."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

import nashgym
from nashgym.core.errors import brief, require
from nashgym.importers.options import ReadOptions, flag

Command = Callable[..., int]  # it returns the exit status

_ALLOCATOR_HELP = (
    "A spec such as half-and-half:ratio=4, a folder from learn, or your own: path.py:name or "
    "module:name."
)


def _parse_weights(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise BadParameter(f"it takes numbers, as in 1,2,4, not {brief(text)}") from None


def _weights_option(default: str) -> Any:
    text = f"The agents' weights. By default {default}."
    return Option(metavar="W1,W2,...", parser=_parse_weights, help=text)


def predictions_option(default: str) -> Any:
    text = "What the allocator is told: the constraint's predictions, or each instance's totals."
    return Option(metavar="announced|exact", help=f"{text} By default {default}.")


def score_option(default: str) -> Any:
    text = "Score a randomised allocator's mean shares, or what each run gives."
    return Option(metavar="mean-shares|each-run", help=f"{text} By default {default}.")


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
Weights = Annotated[Any, _weights_option("equal")]
Predictions = Annotated[str | None, predictions_option("announced")]
Score = Annotated[str | None, score_option("mean-shares")]
FileWeights = Annotated[Any, _weights_option("the file's, or else equal")]
FilePredictions = Annotated[str | None, predictions_option("the file's, or else announced")]
FileScore = Annotated[str | None, score_option("the file's, or else mean-shares")]
Seed = Annotated[int, Option(metavar="K", help="The seed of all randomness.")]
Evaluations = Annotated[
    int | None, Option(metavar="E", help="A repeatable budget, in place of seconds.")
]
Jobs = Annotated[int | None, Option(metavar="J", help="Processes. By default, one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Force = Annotated[bool, Option("--force", help="Replace an existing result.")]
Resume = Annotated[
    bool, Option("--resume", help="Extend a finished run. An unfinished one resumes anyway.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
OutFolder = Annotated[Path | None, Option(metavar="DIR", help="By default, a new folder here.")]

_FILE_HELP = "An instance, a table, an event log, a MovieLens folder or record:NAME."


def listed(allocator: str | None, also: list[str] | None) -> Any:
    """Return the allocator, or the list that it begins if --also names others."""
    require(allocator or not also, "--also adds to --allocator, so give that too")
    return [allocator, *also] if also else allocator


def reads_instance(
    parameter: str, as_option: str | None = None, lazily: str | None = None
) -> Callable[[Command], Command]:
    """Make `parameter` a FILE on the command line, add the readers' flags, and load it.

    Args:
        parameter: the command's parameter that gets the instance.
        as_option: the help of an optional FILE, which may also be `agent:NAME`.
        lazily: the help of a FILE that is passed on unread if no flag says how to read it.
    """
    file: Any = Annotated[str, Argument(metavar="FILE", help=lazily or _FILE_HELP)]
    if as_option:
        file = Annotated[str | None, Option(metavar="FILE", help=as_option)]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def loading(**arguments: Any) -> int:
            flags = {field.name: arguments.pop(field.name) for field in fields(ReadOptions)}
            options = {name: value for name, value in flags.items() if value not in (None, False)}
            source = arguments[parameter]
            if source is None:
                ReadOptions(**options).allow_only(f"a run without {flag(parameter)}")
            elif as_option and _names_policy(source):
                ReadOptions(**options).allow_only("a trained policy")
            elif options or not lazily:
                arguments[parameter] = nashgym.load(source, **options)
            return command(**arguments)

        declared = dict(inspect.signature(command).parameters)
        declared[parameter] = declared[parameter].replace(annotation=file)
        declare_parameters(loading, [*declared.values(), *_reading_flags(hidden=bool(as_option))])
        return loading

    return decorate


def declare_parameters(command: Command, parameters: list[inspect.Parameter]) -> None:
    """Give a wrapper the signature from which Typer makes its options."""
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}


def _reading_flags(hidden: bool) -> Iterator[inspect.Parameter]:
    for field in fields(ReadOptions):
        option = Option(flag(field.name), help=field.metadata["help"], hidden=hidden)
        annotation = Annotated[field.type, option]  # type: ignore[name-defined]
        yield inspect.Parameter(
            field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=annotation
        )


def _names_policy(source: str) -> bool:
    from nashgym.adversaries.lookup import AGENT_LIBRARY  # slow to import

    return AGENT_LIBRARY.claims(source)

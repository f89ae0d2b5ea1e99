"""Telling a user's code from nashgym's and the libraries', and pointing at their line."""

import os
import sysconfig
import traceback
from pathlib import Path

# The names under which a script or a notebook runs.
SCRIPTS = "__main__", "__mp_main__"
_LIBRARIES = (str(Path(__file__).parents[1]) + os.sep, sysconfig.get_path("stdlib"), "<frozen")
_LONGEST_MESSAGE = 300  # characters; an exception may quote a whole array

Frames = list[traceback.FrameSummary]


def is_users_file(filename: str) -> bool:
    is_installed = {"site-packages", "dist-packages"} & set(Path(filename).parts)
    return not (is_installed or filename.startswith(_LIBRARIES))


def users_frames(error: BaseException) -> Frames:
    return [f for f in traceback.extract_tb(error.__traceback__) if is_users_file(f.filename)]


def describe_exception(error: BaseException) -> str:
    """Return one line with the exception and the innermost line of the user's own code."""
    message = " ".join(f"{type(error).__name__}: {error}".split())
    return at_line(message[:_LONGEST_MESSAGE], users_frames(error))


def at_line(text: str, frames: Frames) -> str:
    if not frames:
        return text
    frame = frames[-1]
    if not frame.line:  # a cluster's worker has the code, but not its file
        return f"{text} (in {frame.name}, line {frame.lineno})"
    return f"{text} ({Path(frame.filename).name}, line {frame.lineno}: {frame.line})"


def trace_text(frames: Frames) -> str:
    return "".join(traceback.format_list(frames))


def definition_of(source: object, method: str = "allocate") -> str:
    """Return where the code is written, for a wrong answer that raised nothing."""
    return trace_text(definition_frames(source, method))


def definition_frames(source: object, method: str = "allocate") -> Frames:
    code = getattr(getattr(source, method, source), "__code__", None)
    if code is None:
        return []
    return [traceback.FrameSummary(code.co_filename, code.co_firstlineno, code.co_name)]

"""Opening a user's file: its limits, packing and encoding, and errors of one line that name it."""

import codecs
import contextlib
import gzip
import itertools
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from nashgym.core.errors import InputError, brief, require
from nashgym.core.limits import MAX_VALUES

# The limits leave room for `MAX_VALUES` values in every format.
MAX_FILE_BYTES = 2**30
MAX_TOML_BYTES = 2**20  # it holds only settings
MAX_LINE_LENGTH = 2**25  # `MAX_COLUMNS` numbers at full precision
MAX_NESTING = 32  # far below the depth at which a parser overflows its stack
_SPARE = 1_000_000  # for headers, labels and comments

# An event log spends three cells on a value.
MAX_CELLS = 3 * MAX_VALUES + _SPARE
MAX_ROWS = MAX_VALUES + _SPARE
MAX_COLUMNS = 2**20  # each is a Python object

# JSON entries that become Python objects. A table of plain numbers does not count.
MAX_JSON_ENTRIES = MAX_VALUES + _SPARE


# UTF-32 comes first, because its mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_BLOCK = 2**20  # read at a time, so that no file is in memory whole
_START_BYTES = 4096  # enough to tell a format or an encoding by
_DETAIL_WIDTH = 120  # keeps a parser's complaint to a line
_SAMPLE_WORDS = 1000  # enough to tell a code page by
# In UTF-16, at least one byte in this many is NUL, and this many times more at one parity.
_UTF16_NUL_RATIO = 4
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff][^\r\n,;\t]{0,80}")


GZIP_START = b"\x1f\x8b"


def check_count(count: int, limit: int, what: str) -> None:
    require(count <= limit, f"more than {limit:,} {what}, which is the limit; use a part of it")


def check_shape(items: int, agents: int) -> None:
    require(
        items * agents <= MAX_VALUES,
        f"{items:,} items × {agents:,} agents is more than {MAX_VALUES:,} values, "
        "which is the limit; use fewer items or agents",
    )


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the path before the message of whatever goes wrong inside."""
    shown = "".join(char if char.isprintable() else "?" for char in str(path))
    try:
        require("\0" not in str(path), "not a file name")
        yield
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
    except OSError as error:
        raise InputError(f"{shown}: cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{shown}: not enough memory to read it; use a part of it") from None


def first_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return the start of a regular, non-empty file of at most `limit` bytes."""
    size = path.stat().st_size
    require(path.is_file(), "not a regular file")
    require(size, "the file is empty")
    check_count(size, limit, "bytes")
    with path.open("rb") as file:
        return file.read(_START_BYTES)


@contextlib.contextmanager
def as_damage(problem: str = "it is damaged or cut off") -> Iterator[None]:
    """Report whatever a parser raises inside as damage to the file.

    A parser lets every kind of error through, and one in Rust may panic.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:
        raise library_error(problem, error) from None


def library_error(problem: str, error: BaseException) -> InputError:
    """Return a parser's own complaint about a damaged file, on one line."""
    detail = " ".join(str(error).split())[:_DETAIL_WIDTH] or type(error).__name__
    return InputError(f"{problem} ({detail}); save it again")


def find_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    """Return a codec that decodes the whole file. Anything but UTF-8 is noted."""
    start = first_bytes(path)
    marked = next((codec for mark, codec in _MARKS if start.startswith(mark)), None)
    if given:
        codec = _text_codec(given)
        require(
            not marked or codec.startswith(marked) or (codec, marked) == ("utf-8", "utf-8-sig"),
            f"its byte-order mark says {marked}, not {codec}; drop --encoding",
        )
        codec = marked or codec
    else:
        codec = marked or _unmarked_utf16(start) or "utf-8"
    line = _first_bad_line(path, codec)
    if line and codec == "utf-8" and not given:
        page = _code_page(path)
        if page and not _first_bad_line(path, page):
            notes.append(f"Not UTF-8: taken as {page}. If names look wrong, give --encoding.")
            return page
    require(
        not line,
        f"line {line} is not valid {codec.removesuffix('-sig')}, or is cut off; "
        "save the file as UTF-8, or give --encoding",
    )
    if not codec.startswith("utf-8"):
        notes.append(f"The encoding is {codec}.")
    return codec


def text_blocks(path: Path, codec: str, errors: str = "strict") -> Iterator[str]:
    """Yield the file's text in pieces, with every kind of line end as a newline."""
    with path.open(encoding=codec, errors=errors) as file:
        while block := file.read(_BLOCK):
            yield block


def _text_codec(name: str) -> str:
    try:
        "a".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(f"--encoding {brief(name)} is not a text encoding") from None


def _unmarked_utf16(start: bytes) -> str | None:
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / _UTF16_NUL_RATIO > _UTF16_NUL_RATIO * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_bad_line(path: Path, codec: str) -> int | None:
    decoder = codecs.getincrementaldecoder(codec)()
    line = 1
    with path.open("rb") as file:
        for block in itertools.chain(iter(lambda: file.read(_BLOCK), b""), [b""]):
            try:
                decoder.decode(block, final=not block)
            except UnicodeError as error:
                return line + _line_ends(block[: getattr(error, "start", 0)])
            line += _line_ends(block)
    return None


def _line_ends(block: bytes) -> int:
    return block.count(b"\n") or block.count(b"\r")


def _code_page(path: Path) -> str | None:
    words: list[bytes] = []
    with path.open("rb") as file:
        while len(words) < _SAMPLE_WORDS and (block := file.read(_BLOCK)):
            words += [] if block.isascii() else _FOREIGN_WORD.findall(block)[:_SAMPLE_WORDS]
    sample = b" ".join(words)
    as_utf8 = sample.decode(errors="replace")
    invalid = as_utf8.count("\ufffd")
    if sum(not char.isascii() for char in as_utf8) >= 2 * invalid:
        return None  # damaged UTF-8, which a code page would garble
    if not _NOT_WESTERN.search(sample):
        return "cp1252"  # a few lone accents are too little for statistics
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else None


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield a temporary file with the content of a gzip file, and any other file as it is.

    The readers pass over a file several times, which a packed stream would make slow.
    """
    if not first_bytes(path).startswith(GZIP_START):
        yield path
        return
    with gzip.open(path) as packed, tempfile.TemporaryDirectory(prefix="nashgym-") as folder:
        # Seeking unpacks and checks the stream but keeps nothing, so a bomb cannot fill the disk.
        with as_damage("the gzip file is damaged or cut off"):
            size = packed.seek(MAX_FILE_BYTES + 1)
        check_count(size, MAX_FILE_BYTES, "bytes when unpacked")
        packed.seek(0)
        inner_name = Path(path.stem) if path.suffix.lower() == ".gz" else path
        copy = Path(folder, "unpacked" + inner_name.suffix)
        try:
            with copy.open("wb") as file:
                shutil.copyfileobj(packed, file)
        except OSError as error:
            raise InputError(
                f"it cannot be unpacked into {tempfile.gettempdir()}: {error.strerror or error}; "
                "unpack it yourself, or set TMPDIR"
            ) from None
        yield copy

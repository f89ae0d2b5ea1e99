"""Which encoding a text file is in."""

import codecs
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from nashgym.core.errors import InputError, brief, require
from nashgym.storage.access import first_bytes

# UTF-32 comes first, because its mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_BLOCK = 2**20
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff][^\r\n,;\t]{0,80}")


def find_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    """A codec that decodes the whole file. Anything but UTF-8 is noted."""
    start = first_bytes(path)
    marked = next((codec for mark, codec in _MARKS if start.startswith(mark)), None)
    if given:
        codec = _text_codec(given)
        require(
            not marked or codec[:6] == marked[:6] or (codec, marked) == ("utf-8", "utf-8-sig"),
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
    """The file's text in pieces, with every kind of line end as a newline."""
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
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_bad_line(path: Path, codec: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(codec)(), 1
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
        while len(words) < 1000 and (block := file.read(_BLOCK)):
            words += [] if block.isascii() else _FOREIGN_WORD.findall(block)[:1000]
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

"""The one place that turns a user's file into text, and a word of it into a number."""

import codecs
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mradc.base.errors import InputError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", "")
_SPACES = dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
_TYPOGRAPHY = str.maketrans({**_INVISIBLE, **_SPACES, "\u2212": "-"})
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
# Fortran drops the letter when the exponent needs three digits.
_WIDE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)

UNDECODABLE = "\ufffd"


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with every line ending in a bare newline.

    A legacy code page cannot be told from its bytes. What is not ASCII in such a file becomes
    UNDECODABLE, which is harmless in a comment and is an error wherever it would matter.
    """
    data = _read_bytes(Path(path), max_bytes)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "replace" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not a text file, or is cut short; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return text.removesuffix("\x1a")  # the end-of-file mark of DOS


def read_head(path: str | os.PathLike[str]) -> str:
    """The first few thousand characters, enough to tell what kind of file it is."""
    with _opened(Path(path)) as stream:
        data = stream.read(16384)
    return data.decode(_encoding(data), "replace").translate(_TYPOGRAPHY).replace("\r", "\n")


def parse_number(word: str) -> float | None:
    """The finite number that a word spells, Fortran's forms included, or None."""
    match = _NUMBER.fullmatch(word) or _WIDE_EXPONENT.fullmatch(word)
    if match is None:
        return None
    value = float(f"{match[1]}e{match[2] or 0}")
    return value if math.isfinite(value) else None


def excerpt(line: str) -> str:
    """A line as it is quoted in a message."""
    line = " ".join(line[:200].split())
    return repr(line if len(line) <= 60 else line[:57] + "...")


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or str(error)).lower()}") from None


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    with _opened(path) as stream:
        size = os.fstat(stream.fileno()).st_size
        # A pipe reports no size, so the read is bounded too.
        data = b"" if size > max_bytes else stream.read((size or max_bytes) + 1)
    if max(size, len(data)) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes for this kind of file")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of the mostly ASCII text give away its width and byte order.
    head = data[:4096]
    zeros = tuple(2 * head[offset::4].count(0) > len(head[offset::4]) for offset in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(zeros, "utf-8")

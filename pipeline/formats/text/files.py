"""Reading and writing a user's files. A fault is a message that names the file.

Text comes with plain newlines, however it was compressed and encoded.
"""

import codecs
import gzip
import io
import os
import re
import sys
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from piazzi.ephemeris.errors import InputError

# Six million 80-column records. Larger catalogues come as several files.
MAX_FILE_BYTES = 512 * 2**20
# So that a file of nothing but line breaks cannot fill the memory either.
MAX_LINES = 10_000_000
# The longest line of a table is a few thousand characters. In XML this limits a tag or a text.
MAX_LINE_CHARACTERS = 2**20

_CHUNK_BYTES = 2**20
_GZIP_MAGIC = b"\x1f\x8b"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_KINDS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save the sheet as CSV",
    b"{\\rtf": "a rich-text document; save it as plain text",
    b"%PDF": "a PDF document",
    b"SIMPLE  =": "a FITS file",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"BZh9": "a bzip2 archive; unpack it, or use gzip",
    b"\xfd7zXZ": "an xz archive; unpack it, or use gzip",
}
# What editors, mailers and web pages put in place of the plain character, or between files.
_LOOKALIKES = {"\xa0": " ", "\u202f": " ", "\u2212": "-", "\u2013": "-", "\ufeff": "", "\u200b": ""}
# The digits, signs and letters of East Asian keyboards.
_FULL_WIDTH = re.compile("[\uff0b\uff0d\uff0e\uff10-\uff1a\uff21-\uff3a\uff41-\uff5a]+")
# Colours, as `grep --color` leaves them (ECMA-48, section 5.4).
_TERMINAL_CODE = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~]|\(B)")
_ABOVE_JSON = re.compile(r"(?:\s*+(?://|```).*+)++\s*+(?=[\[{])")


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file, or of standard input for "-"."""
    name = source_name(path)
    text = decode_text(read_bytes(path), name)
    check_line_lengths(text, name)
    return text


def source_name(path: str | os.PathLike[str]) -> str:
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file, or of standard input for "-", with any gzip undone."""
    name = source_name(path)
    try:
        if os.fspath(path) == "-":
            return decompress(_read_within_limit(sys.stdin.buffer.read, name), name)
        with Path(path).expanduser().open("rb") as stream:
            _check_size(os.fstat(stream.fileno()).st_size, name)
            return decompress(_read_within_limit(stream.read, name), name)
    except OSError as error:
        raise InputError(f"{name}: {(error.strerror or 'cannot be read').lower()}") from error


def decompress(content: bytes, name: str) -> bytes:
    if not content.startswith(_GZIP_MAGIC):
        return content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            # Measuring first keeps none of a file that turns out too large.
            while stream.read(_CHUNK_BYTES):
                _check_size(stream.tell(), name)
            size = stream.tell()
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip data is damaged or cut short") from error


def decode_text(content: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252, and end every line with a bare newline."""
    for magic, kind in _BINARY_KINDS.items():
        if content.startswith(magic):
            raise InputError(f"{name}: this looks like {kind}")
    text = _decode(content)
    if text.count("\0", 0, 1000) > 10:
        raise InputError(f"{name}: this looks like binary data, not text")
    if not text.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
        text = _FULL_WIDTH.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
        text = unicodedata.normalize("NFC", text)
    if "\x1b" in text:
        text = _TERMINAL_CODE.sub("", text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # DOS ended files with a control-Z, and some programs pad fields with zeros.
    return text.rstrip("\x1a\0").replace("\0", " ")


def bare_json(text: str) -> str:
    """Without the comments above it, or a code block's fence. Each line keeps its number."""
    if not (above := _ABOVE_JSON.match(text)):
        return text
    return "\n" * above[0].count("\n") + text[above.end() :].rstrip().removesuffix("```")


def check_line_lengths(text: str, name: str, ending: str = "\n") -> None:
    if len(text) > MAX_LINES and text.count("\n") > MAX_LINES:
        raise InputError(f"{name}: holds more than the limit of {MAX_LINES:,} lines; split it")
    start = 0
    while len(text) - start > MAX_LINE_CHARACTERS:
        newline = text.rfind(ending, start, start + MAX_LINE_CHARACTERS + 1)
        if newline < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(
                f"{name}, line {line}: longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
            )
        start = newline + 1


def _decode(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows in the zero that is half of each Latin letter.
    even, odd = content[0:200:2], content[1:200:2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if 2 * high.count(0) > len(high) and not low.count(0):
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _read_within_limit(read: Callable[[int], bytes], name: str) -> bytes:
    content = io.BytesIO()
    while chunk := read(_CHUNK_BYTES):
        content.write(chunk)
        _check_size(content.tell(), name)
    return content.getvalue()


def _check_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name}: holds more than the limit of {MAX_FILE_BYTES // 2**20} MiB; split it"
        )


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[Path]:
    try:
        yield Path(path).expanduser()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with writing(path) as target:
        target.write_text(text, encoding="utf-8", newline="")


@contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """The old file stays until the new one is whole."""
    check_output(path)
    with writing(path) as given:
        if given.exists() and not given.is_file():  # A pipe or a device cannot be swapped.
            with given.open("wb") as file:
                yield file
            return
        target = given.resolve()
        partial = target.with_name(f".{os.urandom(8).hex()}.partial")
        try:
            with partial.open("xb") as file:
                yield file
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def check_output(path: str | os.PathLike[str], inputs: Iterable[object] = ()) -> None:
    """Refuse a file that cannot be made, or that would replace one of the `inputs`."""
    if path == "-":
        raise InputError("Standard output holds the results, so this needs the name of a file.")
    with writing(path) as target:
        if target.is_dir() or not target.parent.is_dir():
            cause = "it is a folder" if target.is_dir() else "its folder does not exist"
            raise InputError(f"{path}: cannot be written: {cause}")
        if target.exists() and any(one.exists() and one.samefile(target) for one in _paths(inputs)):
            raise InputError(f"{path} is an input, and would be overwritten. Choose another name.")


def _paths(inputs: Iterable[object]) -> Iterator[Path]:
    for one in inputs:
        if isinstance(one, list | tuple):
            yield from _paths(one)
        elif isinstance(one, str | os.PathLike):
            yield Path(one).expanduser()

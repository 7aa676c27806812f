"""How commands print: tables for people, JSON lines for programs, warnings to standard error."""

import codecs
import io
import json
import logging
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, BinaryIO

import typer

from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.pipeline.reports.formatting import format_table

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON alone, one object per line.")]

# What a shell reports for any program whose reader has gone, such as `head`.
_CLOSED_PIPE = 141
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_SPELLINGS = {"″": '"', "′": "'", "°": "d", "±": "+/-", "×": "x", "−": "-", "²": "2", "³": "3"}
_SPELLINGS |= {"⁴": "4", "χ": "chi", "σ": "sigma", "Δ": "Delta", "µ": "u", "→": "->"}


def print_json(document: Mapping[str, Any]) -> None:
    print_line(json.dumps(document, allow_nan=False))


def print_results(
    documents: Iterable[Mapping[str, Any]], report: Callable[[], str], as_json: bool
) -> None:
    """A line of JSON for each document, or else the report for people."""
    if as_json:
        for document in documents:
            print_json(document)
    else:
        print_text(report())


def print_text(text: str = "") -> None:
    """Print text that may quote a user's file, so must not be able to steer the terminal."""
    print_line(_CONTROL_CHARACTERS.sub("?", text))


def binary_output(format: str) -> BinaryIO:
    if sys.stdout.isatty():
        raise InputError(f"The format {format} is not text. Name a file with --output.")
    return sys.stdout.buffer


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print_text(format_table(header, rows))


def print_line(line: str) -> None:
    try:
        print(line, flush=True)
    except OSError as error:
        # Or Python would try the rest of its buffer again on the way out, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(_CLOSED_PIPE)
        raise PiazziError(f"Standard output cannot be written: {error.strerror}.") from error


def warn(text: str) -> None:
    print(_CONTROL_CHARACTERS.sub("?", text), file=sys.stderr, flush=True)


@contextmanager
def warnings_shown() -> Iterator[None]:
    """Send the warnings of piazzi's log to standard error."""
    logger, handler = logging.getLogger("piazzi"), _Warnings(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def spell_out_symbols() -> None:
    """Where a terminal's encoding lacks a symbol, write "chi2" for χ² and so on."""
    codecs.register_error("piazzi", _spelling)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="piazzi")


def _spelling(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return _SPELLINGS.get(error.object[error.start], "?"), error.start + 1

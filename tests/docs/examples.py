"""Running a page's examples, and holding what they print against what the page shows.

An example is a `$` command of a `console` block with the lines below it, or a `python` block with
the `text` block after it. A shown `...` stands for any lines, or within a line for any text. Words
must agree, and whole numbers. A value printed with its sigma may be off by a tenth of that, and a
percentage by three points. Other figures may be off by one in their last digit, since another
processor may round them the other way.
"""

import difflib
import json
import os
import re
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from piazzi.flows.execution.environment import NO_TELEMETRY
from tests.docs.pages import ROOT

SHARE_OF_SIGMA = Decimal("0.1")
# The standard error of a share of 200 samples is up to 3.5%.
SAMPLING_PERCENT = 3
_BLOCK = re.compile(
    r"^```console\n(?P<console>.*?)^```"
    r"|^```python\n(?P<python>.*?)^```(?:\n\n```text\n(?P<text>.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
_NUMBER = r"(?<![\w.])([-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)"
_SIGMA = re.compile(rf" ± {_NUMBER}")
# One process for a page, so that its Python examples share their names and their imports.
_RUNNER = """
import contextlib, io, json, subprocess, sys
names, printed = {"__name__": "example"}, []
for is_python, source in json.load(sys.stdin):
    if is_python:
        with contextlib.redirect_stdout(io.StringIO()) as out:
            exec(source, names)
        printed.append(out.getvalue())
    else:
        shell = ["bash", "-o", "pipefail", "-c", source]
        printed.append(subprocess.check_output(shell, encoding="utf-8"))
print(json.dumps(printed))
"""


class Example(NamedTuple):
    is_python: bool
    source: str
    shown: str
    start: int
    """Where `shown` begins in the page."""


def examples_of(text):
    for block in _BLOCK.finditer(text):
        if block["python"]:
            yield Example(True, block["python"], block["text"] or "", block.start("text"))
        else:
            for command in _COMMAND.finditer(block["console"]):
                start = block.start("console") + command.start(2)
                yield Example(False, command[1], command[2], start)


def run(examples, folder, environment):
    """What each prints, in a folder that has the repository's `configs`."""
    shutil.copytree(ROOT / "configs", folder / "configs")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "-c", _RUNNER],
        input=json.dumps([(each.is_python, each.source) for each in examples]),
        cwd=folder,
        env=environment | NO_TELEMETRY | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def agrees(shown, printed):
    return not shown or _lines_agree(shown.splitlines(), printed.splitlines())


def _lines_agree(shown, printed):
    if not shown:
        return not printed
    if shown[0] == "...":
        return any(_lines_agree(shown[1:], printed[n:]) for n in range(len(printed) + 1))
    return (
        bool(printed)
        and _line_agrees(shown[0], printed[0])
        and _lines_agree(shown[1:], printed[1:])
    )


def _line_agrees(shown, printed):
    shown, printed = " ".join(shown.split()), " ".join(printed.split())
    words = re.split(_NUMBER, shown)[::2]
    pattern = _NUMBER.join(".*?".join(map(re.escape, each.split("..."))) for each in words)
    match = re.fullmatch(pattern, printed)
    return bool(match) and all(
        abs(_value(figure[0]) - _value(found)) <= _tolerance(figure)
        for figure, found in zip(re.finditer(_NUMBER, shown), match.groups(), strict=True)
    )


def _value(text):
    return Decimal(text.replace(",", ""))


def _tolerance(figure):
    value = _value(figure[0])
    before, after = figure.string[: figure.start()], figure.string[figure.end() :]
    if after.startswith("%"):
        return SAMPLING_PERCENT
    if before.endswith("± "):
        return Decimal(10) ** (value.adjusted() - 1)  # A sigma is printed to two digits.
    # With thousands separators, as in 7,080, the zeros at the end only pad.
    _, digits, exponent = (value.normalize() if "," in figure[0] else value).as_tuple()
    last_digit = Decimal(10) ** exponent if exponent != 0 and len(digits) > 1 else 0
    sigma = _SIGMA.match(after)
    return max(last_digit, SHARE_OF_SIGMA * _value(sigma[1])) if sigma else last_digit


def refreshed(shown, printed):
    """Each shown line that no longer agrees gives way to the printed line that is most like it."""
    lines = printed.splitlines()
    if "..." not in shown:
        return printed

    def now(line):
        if line == "..." or any(_line_agrees(line, each) for each in lines):
            return line
        return difflib.get_close_matches(line, lines, n=1, cutoff=0)[0]

    return "".join(f"{now(line)}\n" for line in shown.splitlines())

"""What a case hands back, and its Markdown."""

import os
import platform
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.programs import Program

BEGIN, END = "<!-- begin measured -->", "<!-- end measured -->"


class Target(NamedTuple):
    case: str
    wanted: str
    measured: str
    met: bool | None
    """None when there is nothing to judge by."""


@dataclass
class Section:
    title: str
    header: Sequence[str] = ()
    rows: list[Sequence[str]] = field(default_factory=list)
    text: str = ""
    targets: list[Target] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    """What the catalogue's arithmetic builds on."""

    def markdown(self) -> str:
        parts = f"### {self.title}", self.text, table(self.header, self.rows) if self.rows else ""
        return "\n\n".join(filter(None, parts))


def figure(value: float) -> str:
    """Three significant digits, and never an exponent."""
    digits = len(str(int(abs(value)))) if abs(value) >= 1 else 1
    return f"{value:,.{max(0, 3 - digits)}f}"


def duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 3 * size:
            return f"{figure(seconds / size)} {unit}"
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(1000 * seconds)} ms"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    padded = ([*cells, *[""] * (len(header) - len(cells))] for cells in lines)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in padded)


def speed_target(case: str, times: float, ours: float, peers: dict[str, float]) -> Target:
    """Against the fastest of the peers that did the job in this run."""
    wanted = f"{times:g} times faster"
    if not peers:
        return Target(case, wanted, "no peer to compare with", None)
    fastest = min(peers, key=peers.__getitem__)
    ratio = peers[fastest] / ours
    return Target(case, wanted, f"{figure(ratio)} times as fast as {fastest}", ratio >= times)


def machine(peers: Iterable[Program]) -> str:
    """To be called before the run, since it gives the load that others put on the machine."""
    models = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if "name" in line]
    processor = models[0].partition(":")[2].strip() if models else platform.machine()
    versions = [f"Python {platform.python_version()}"]
    versions += [f"{name} {version(name)}" for name in ("piazzi", "numpy", "numba", "prefect")]
    versions += [f"{peer.name} {peer.version}" for peer in peers]
    return (
        f"{processor}, {len(os.sched_getaffinity(0))} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}; "
        f"load {os.getloadavg()[0]:.1f} at the start. {', '.join(versions)}."
    )


def markdown(preamble: str, sections: Sequence[Section]) -> str:
    verdicts = {True: "yes", False: "**no**", None: "not judged"}
    rows = [(*target[:3], verdicts[target.met]) for one in sections for target in one.targets]
    summary = Section("Targets", ("Case", "Target", "Measured", "Met"), rows, preamble)
    return "\n\n".join(section.markdown() for section in (summary, *sections))


def write_between_markers(page: Path, text: str) -> None:
    before, _, rest = page.read_text().partition(BEGIN)
    _, found, after = rest.partition(END)
    if not found:
        raise SystemExit(f"{page} lacks the comments {BEGIN} and {END}.")
    page.write_text(f"{before}{BEGIN}\n\n{text}\n\n{END}{after}")

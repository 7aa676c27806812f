"""Time piazzi beside its peers, and print the figures as Markdown."""

import argparse
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import (
    fits,
    flow,
    identify,
    instructions,
    masses,
    processes,
    propagation,
    risk,
    scale,
    sparse,
)
from benchmarks.inputs import Data
from benchmarks.programs import PEERS, ROOT, NotMeasuredError, Program, progress
from benchmarks.report import Section, duration, machine, markdown, write_between_markers

PAGE = ROOT / "docs" / "performance.md"
ONLY_WHEN_COMPLETE = (
    "compilation",
    "growth",
    "reading",
    "dashboard",
    "risk",
    "identify",
    "masses",
    "encounters",
)
# The page has the targets of every case, and the tables of these. The terminal gets them all.
ON_THE_PAGE = ("long", "full", "short", "flow", "refit", "catalogue", "compilation", "dashboard")
Case = Callable[[], Section | list[Section]]


def cases(data: Data, peers: list[Program], every_object: bool) -> dict[str, Case]:
    comparison = partial(fits.compare, data=data, peers=peers, every_object=every_object)
    return {
        "propagation": partial(propagation.compare, peers),
        "instructions": instructions.check,
        **{name: partial(comparison, case) for name, case in fits.CASES.items()},
        "sparse": partial(sparse.slowest, data),
        "risk": partial(risk.searches, data),
        "processes": partial(processes.start_up, data),
        "compilation": partial(processes.first_use, data),
        "cores": partial(processes.two_cores, data),
        "large": scale.large_object,
        "flow": partial(flow.overhead, data),
        "refit": partial(flow.refit, data),
        "growth": scale.growth,
        "reading": scale.reading_runs,
        "dashboard": scale.dashboard_runs,
        "identify": identify.nights,
        "masses": masses.through_the_flow,
        "encounters": masses.screening,
    }


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add, peers = parser.add_argument, [peer.name.lower() for peer in PEERS]
    add("--cases", nargs="+", choices=list(cases(Data(), [], False)), help="run only these")
    add("--peers", nargs="*", choices=peers, default=peers, type=str.lower, help="or none")
    add("--complete", action="store_true", help="every case")
    add("--every-object", action="store_true", help="no subsets for the slow peers")
    add("--data", type=Path, default=Data().folder, help="the folder of reference data")
    add("--write", action="store_true", help="replace the figures in docs/performance.md")
    return parser.parse_args()


def run_case(name: str, case: Case) -> list[Section]:
    """A case that breaks says so, and costs none of the others their figures."""
    progress(name)
    began = time.perf_counter()
    try:
        found = case()
    except NotMeasuredError as error:
        found = Section(name.capitalize(), text=f"Not measured: {error}.")
    except Exception as error:
        traceback.print_exc()
        found = Section(name.capitalize(), text=f"Not measured: {type(error).__name__}.")
    sections = found if isinstance(found, list) else [found]
    for target in (target for section in sections for target in section.targets):
        progress(f"  {target.case}: {target.measured}")
    progress(f"  took {duration(time.perf_counter() - began)}")
    return sections


def main() -> None:
    options = parse_arguments()
    peers = [peer for peer in PEERS if peer.name.lower() in options.peers]
    known = cases(Data(options.data.resolve()), peers, options.every_object)
    names = options.cases or [n for n in known if options.complete or n not in ONLY_WHEN_COMPLETE]
    command = " ".join(["python -m benchmarks", *_choices(options, peers)])
    preamble = f"From `{command}`. {machine(peers)}"
    # So that no timed process has to compile.
    example = ROOT / "configs" / "data" / "ceres.obs80"
    subprocess.run([sys.executable, "-m", "piazzi", "fit", example], stdout=subprocess.DEVNULL)

    found = {name: run_case(name, known[name]) for name in names}
    figures = {k: v for section in found.get("flow", ()) for k, v in section.figures.items()}
    found["catalogue"] = scale.catalogue(figures)
    print(text := markdown(preamble, [section for each in found.values() for section in each]))
    if options.write:
        for section in (s for name in found.keys() - ON_THE_PAGE for s in found[name]):
            if section.rows:  # One that could not be measured must say so.
                text = text.replace(f"\n\n{section.markdown()}", "")
        write_between_markers(PAGE, text)


def _choices(options: argparse.Namespace, peers: list[Program]) -> list[str]:
    """The options that shape the figures, which leaves out the paths of this machine."""
    words = ["--complete"] if options.complete else []
    words += ["--every-object"] if options.every_object else []
    words += ["--cases", *options.cases] if options.cases else []
    return words + (["--peers", *options.peers] if len(peers) < len(PEERS) else [])


if __name__ == "__main__":
    main()

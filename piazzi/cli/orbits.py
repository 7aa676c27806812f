"""The commands that take an orbit file: `piazzi orbit`, `predict`, `corridor` and `residuals`."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from piazzi.cli._options import Epoch, Files, Inputs, Objects, SiteList, option, with_option_groups
from piazzi.cli._output import JsonFlag, binary_output, print_json, print_results, print_text, warn
from piazzi.ephemeris.errors import InputError, PiazziError

if TYPE_CHECKING:
    from piazzi.api._orbit_files import OrbitFile, SavedOrbit

OrbitPath = Annotated[
    str,
    typer.Argument(
        metavar="ORBIT",
        help="The output of `piazzi fit --json`, or a file from JPL, the MPC or OrbFit.",
    ),
]
KernelStart = Annotated[
    str | None, option("--from", "DATE", "An spk's start. By default a year before the arc.")
]
KernelStop = Annotated[
    str | None, option("--to", "DATE", "Its end. By default ten years after arc and epoch.")
]


def orbit(
    path: OrbitPath,
    object: Objects = None,
    epoch: Epoch = None,
    elements: Annotated[
        str | None,
        option("--elements", "SET", "cometary, keplerian, equinoctial, cartesian or gauss."),
    ] = None,
    compare: Annotated[
        str | None, option("--compare", "ORBIT", "Give the distance from this one, in km and σ.")
    ] = None,
    format: Annotated[
        str | None,
        option("--format", "FORMAT", "As json, mpcorb, mpc_orb, mpc_orb_0.7, comet or spk."),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write that format to a file."),
    ] = None,
    start: KernelStart = None,
    stop: KernelStop = None,
    json: JsonFlag = False,
) -> None:
    """Show, move, convert or compare orbits."""
    from piazzi.api._orbit_files import OrbitRequest
    from piazzi.pipeline.reports.orbit import difference_report, titled_orbit_report

    if json and format in ("mpcorb", "comet", "spk"):
        raise InputError(f"--format {format} does not go with --json or --compare.")
    output = None if output == "-" else output
    request = OrbitRequest(
        path,
        object,
        epoch=epoch,
        elements=elements,
        compare=compare,
        format=format or ("json" if json else None),
        output=output,
        dates=(start, stop),
    )
    for_people = not (json or format or output)
    report = difference_report if compare else titled_orbit_report

    def show(saved: "SavedOrbit") -> None:
        answer = request.answer(saved)
        if request.format == "spk":
            warn(f"{saved.orbit.designation} has the NAIF ID {answer}.")
        elif output:
            request.keep(answer)
        elif isinstance(answer, str):
            print_text(answer)
        elif for_people:
            print_text(report(answer))
        else:
            print_json(answer)

    def finish() -> None:
        if output:
            request.save(output)
        elif format == "spk":
            binary_output(format).writelines(request.kernel.pieces())

    _for_each_orbit(request.file, show, for_people, finish)


@dataclass(frozen=True)
class Cuts:
    min_altitude: Annotated[
        float | None, option("--min-altitude", "DEG", "Leave out what is lower in the sky.")
    ] = None
    max_sun_altitude: Annotated[
        float | None, option("--max-sun-altitude", "DEG", "Such as -15, for a dark sky.")
    ] = None
    min_moon_separation: Annotated[
        float | None, option("--min-moon-separation", "DEG", "Leave out what is nearer the Moon.")
    ] = None
    max_magnitude: Annotated[
        float | None, option("--max-magnitude", "V", "Leave out what is fainter.")
    ] = None


@with_option_groups
def predict(
    path: OrbitPath,
    cuts: Cuts,
    at: Annotated[
        list[str] | None, option("--at", "UTC...", "Dates, as 2029-04-13T21:46, or now.")
    ] = None,
    start: Annotated[str | None, option("--from", "UTC", "The start of a range of dates.")] = None,
    stop: Annotated[str | None, option("--to", "UTC", "Its end.")] = None,
    step: Annotated[str, option("--step", "STEP", "Such as 30s, 10m or 2h. By default 1d.")] = "1d",
    site: Annotated[
        str, option("--site", "CODE", "An MPC code, or LON,LAT[,METRES]. By default 500.")
    ] = "500",
    sites: SiteList = None,
    object: Objects = None,
    samples: Annotated[
        bool, typer.Option("--samples", help="List the line of variations or sampled positions.")
    ] = False,
    sort: Annotated[
        str | None, option("--sort", "KEY", "By neo, impact, lost, magnitude, altitude or time.")
    ] = None,
    approaches: Annotated[
        bool,
        typer.Option("--approaches", help="List close approaches in the range, not positions."),
    ] = False,
    within: Annotated[
        float | None, option("--within", "AU", "Their limit. By default 0.05, and 1 for giants.")
    ] = None,
    body: Annotated[
        list[str] | None,
        option("--body", "NAME", "Only this planet, asteroid, object in the file, or orbit file."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Predict positions, rates and error ellipses, or close approaches."""
    from piazzi.api._orbit_files import read_orbit_file
    from piazzi.api.predict import (
        Limits,
        Table,
        approach_documents,
        as_site,
        bodies_to_meet,
        chosen_times,
    )
    from piazzi.pipeline.reports.prediction import (
        BEST_ORBIT_ONLY,
        approaches_report,
        positions_report,
    )

    if (approaches and (at or stop is None)) or (not approaches and (within is not None or body)):
        raise InputError("Close approaches need --approaches and --to, and perhaps --from.")
    if approaches and (sort or cuts != Cuts()):
        raise InputError("The limits and --sort are for positions, and not for --approaches.")

    bodies = bodies_to_meet(body, path)

    def show_approaches(saved: "SavedOrbit") -> None:
        assert stop is not None
        documents = approach_documents(saved, start, stop, within, bodies)
        print_results(
            documents, partial(approaches_report, saved.orbit.designation, documents), json
        )

    if approaches:
        found, tell = read_orbit_file(path, object or ()), warn if json else print_text
        _for_each_orbit(found, show_approaches, not json, report=lambda: tell(BEST_ORBIT_ONLY))

    times, observer = chosen_times(at or None, start, stop, step), as_site(site, sites)
    table, held = Table(times, observer, Limits(*astuple(cuts)), sort), []

    def gather(saved: "SavedOrbit") -> None:
        rows = table.rows_of(saved)
        for document in rows.documents():
            print_json(document) if json and not sort else held.append(document)
        rows.check_survived()

    def show_positions() -> None:
        ordered = [held[row] for row in table.order(held)]
        for document in ordered if json else ():
            print_json(document)
        if ordered and not json:
            print_text(positions_report(ordered, observer.name, samples))
        elif not json and cuts != Cuts():
            print_text("Nothing is within those limits.")

    _for_each_orbit(read_orbit_file(path, object or ()), gather, False, report=show_positions)


@with_option_groups
def corridor(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="Astrometry, or failing that an orbit file.")
    ],
    inputs: Inputs,
    output: Annotated[
        str | None, option("--output", "FILE", "Save it: .geojson, or .html for a map.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Where and when an object would enter the atmosphere, if it hits within 30 days."""
    from piazzi.api.corridor import check_destination, corridor

    if output is not None:
        check_destination(output, files)
    source = files[0] if len(files) == 1 else files
    found = corridor(source, object=inputs.object, config=inputs.setup())
    print_results([found.to_document()], partial(str, found), json)
    if output:
        found.write(output)


@with_option_groups
def residuals(
    path: OrbitPath,
    files: Files,
    inputs: Inputs,
    output: Annotated[
        str | None, option("--output", "FILE", "Write them: .csv, .parquet, or ADES .psv or .xml.")
    ] = None,
    all: Annotated[bool, typer.Option("--all", help="Show every row of a long arc.")] = False,
    json: JsonFlag = False,
) -> None:
    """Compare observations with an orbit, station by station, without fitting."""
    from piazzi.api.residuals import check_destination, find_residuals
    from piazzi.pipeline.reports.prediction import residuals_report

    if output is not None:
        check_destination(output, [path, *files])
    found, problems = find_residuals(path, files, inputs.object, inputs.setup())
    documents = found.to_documents()
    print_results(documents, partial(residuals_report, documents, every_row=all), json)
    if output:
        found.write(output)
    for problem in problems:
        warn(problem)
    raise typer.Exit(1 if problems else 0)


def _for_each_orbit(
    found: "OrbitFile",
    show: "Callable[[SavedOrbit], None]",
    spaced: bool,
    finish: Callable[[], None] = lambda: None,
    report: Callable[[], None] = lambda: None,
) -> None:
    """One that fails does not stop the others. Exits with 1 if some failed.

    `report` is called after the last orbit, and `finish` after the failures, if any succeeded.
    """
    failures: list[str] = []
    for index, saved in enumerate(found.orbits):
        if spaced and index > len(failures):
            print_text()
        for caution in saved.cautions:
            warn(caution)
        try:
            show(saved)
        except PiazziError as error:
            if len(found.orbits) == 1 and isinstance(error, InputError):
                raise
            failures.append(f"{saved.orbit.designation}: {error}")
    report()
    problems, total = found.problems + failures, len(found.orbits) + len(found.problems)
    for problem in problems:
        warn(problem)
    if problems and total > 1:
        warn(f"{len(problems):,} of {total:,} orbits failed.")
    if len(failures) < len(found.orbits):
        finish()
    raise typer.Exit(1 if problems else 0)

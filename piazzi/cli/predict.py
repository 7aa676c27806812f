"""`piazzi predict`: where to point, and what the object will pass."""

from typing import TYPE_CHECKING, Annotated

import typer

from piazzi.cli._options import Objects, OrbitFile, SiteList, option, with_option_groups
from piazzi.cli._output import JsonFlag, print_json, print_text, warn
from piazzi.ephemeris.errors import InputError, PropagationError

if TYPE_CHECKING:
    from piazzi.ephemeris.arrays import Floats
    from piazzi.ephemeris.sites import Site
    from piazzi.pipeline.exchange.files import SavedOrbit
    from piazzi.pipeline.orbit import Orbit


@with_option_groups
def predict(
    path: OrbitFile,
    more: Annotated[list[str] | None, typer.Argument(metavar="", hidden=True)] = None,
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
        bool, typer.Option("--samples", help="List the line of variation or the sampled places.")
    ] = False,
    approaches: Annotated[
        bool, typer.Option("--approaches", help="List close approaches in the range, not places.")
    ] = False,
    within: Annotated[
        float | None, option("--within", "AU", "Their limit. By default 0.05, and 1 for giants.")
    ] = None,
    body: Annotated[
        list[str] | None, option("--body", "NAME", "Approaches to this body only. Repeatable.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Predict places, rates and error ellipses, or close approaches."""
    from piazzi.api.predict import approach_documents, as_site, chosen_times
    from piazzi.cli._orbits import for_each_orbit
    from piazzi.pipeline.exchange.files import read_orbit_file
    from piazzi.pipeline.reports.prediction import approaches_report

    if more and not at:
        raise InputError(f"{more[0]!r} is not expected here. Dates follow --at.")
    if (approaches and (at or stop is None)) or (not approaches and (within is not None or body)):
        raise InputError("Close approaches need --approaches and --to, and perhaps --from.")
    times = None if approaches else chosen_times(_joined(at, more), start, stop, step)
    place = as_site(site, sites)

    def show(saved: "SavedOrbit") -> None:
        if saved.fit and saved.fit["outcome"] == "partial":
            warn(f"{saved.orbit.designation}: this orbit fits only part of its observations.")
        if times is not None:
            _show_places(saved.orbit, times, place, samples, json)
            return
        documents = approach_documents(saved.orbit, start, stop, within, body)
        if not json:
            print_text(approaches_report(saved.orbit.designation, documents))
        for document in documents if json else ():
            print_json(document)

    for_each_orbit(read_orbit_file(path, object or ()), show, spaced=not json)


def _joined(at: list[str] | None, more: list[str] | None) -> list[str] | None:
    """`--at A B` leaves B as an argument. A clock time there belongs to the date before it."""
    dates = list(at or ())
    for text in more or ():
        if ":" in text and "-" not in text[:5]:
            dates[-1] += f" {text}"
        else:
            dates.append(text)
    return dates or None


def _show_places(orbit: "Orbit", times: "Floats", site: "Site", samples: bool, json: bool) -> None:
    from piazzi.pipeline.exchange.outlook import approach_document, prediction_documents
    from piazzi.pipeline.prediction.impacts import impact_before, survivor
    from piazzi.pipeline.prediction.sky import predict_places
    from piazzi.pipeline.reports.prediction import impact_text, places_report, samples_report

    orbit = survivor(orbit, times.min(), times.max())
    impact = impact_before(orbit, times.max())
    times = times if impact is None else times[times < impact.tdb_days]
    places = prediction_documents(predict_places(orbit, times, site)) if len(times) else []
    if places and not json:
        name = site.name if site.name == site.code else f"{site.code} ({site.name})"
        blocks = [places_report(places, name), *(samples_report(p) for p in places if samples)]
        print_text("\n\n".join(blocks))
    for place in places if json else ():
        print_json(place)
    if impact:
        text = impact_text(approach_document(orbit.designation, impact))
        raise PropagationError(f"{text} There is no place after that.")

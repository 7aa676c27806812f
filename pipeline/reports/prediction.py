"""Positions, close approaches and residuals, from their documents."""

import textwrap
from collections.abc import Sequence

from piazzi.pipeline.documents.corridor import features_of
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.documents.warnings import ground_text, impact_text
from piazzi.pipeline.prediction.observing import (
    DARK_SUN_ALTITUDE_DEG,
    LOST_ELONGATION_DEG,
    LOST_MAGNITUDE,
)
from piazzi.pipeline.reports.formatting import (
    format_chance,
    format_dec,
    format_optional,
    format_ra,
    format_size,
    format_table,
    format_value,
)

_SHOWN_RESIDUALS, _WORST_RESIDUALS = 40, 10
_POSITION_HEADER = (
    *("UTC", "RA", "Dec", "″/min", "PA°", "V", "alt°", "Sun°", "Moon°", "elong°"),
    *("Δ, au", "r, au", "1σ ellipse″", "PA°"),
)
_APPROACH_HEADER = (
    *("UTC", "± s", "body", "distance, km", "au", "km/s"),
    *("3σ range, km", "ξ, km", "ζ, km", "samples that hit"),
)
_STRETCH_HEADER = ("from, UTC", "to", "share", "latitude°", "east longitude°")
BEST_ORBIT_ONLY = (
    "Only the encounters of the best orbit are listed. Other orbits that fit may have others, so "
    "no impact is ruled out: `piazzi risk` searches them all."
)
NO_ELLIPSE = (
    "No ellipse holds here. The figures are the radii that hold 68% and all of the sampled orbits."
)
_NOTE_WIDTH = 84
_RESIDUAL_HEADER = ("line", "UTC", "site", "RA″", "Dec″", "along″", "across″", "σ″", "sigmas")
_STATION_HEADER = (
    *("site", "obs.", ">3σ", "mean RA″", "Dec″", "scatter RA″", "Dec″"),
    *("along″", "across″", "clock fast by, s"),
)


def positions_report(positions: Sequence[Document], site_name: str, samples: bool) -> str:
    """One table of positions, and with `samples` the others that each object may have."""
    site, names = positions[0]["site"], {position["object"] for position in positions}
    site += "" if site_name == site else f" ({site_name})"
    header, rows = [*_POSITION_HEADER], [[*_position_row(position)] for position in positions]
    if len(names) > 1:
        header = ["object", *header, "NEO", "impact"]
        for row, position in zip(rows, positions, strict=True):
            row.insert(0, position["object"])
            row += [format_chance(position[f"{kind}_probability"]) for kind in ("neo", "impact")]
    if "lost_by" in positions[0]:
        header += ["lost in, d", "by"]
        for row, position in zip(rows, positions, strict=True):
            row += [format_optional(position["days_until_lost"], ".2f"), position["lost_by"]]
    subject = f"{len(names):,} objects" if len(names) > 1 else names.pop()
    lines = [f"{subject} from {site}: astrometric ICRF positions", format_table(header, rows)]
    if any(position["sampled"] for position in positions):
        note = f"* {NO_ELLIPSE} --samples lists their positions."
        lines.append(textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="  "))
    return "\n\n".join(["\n".join(lines), *map(_samples_report, positions if samples else ())])


def region_sizes(position: Document) -> str | None:
    """In arcseconds: the 1-sigma half-axes or, if it is `sampled`, the radii of `NO_ELLIPSE`."""
    if position["sampled"]:
        return " / ".join(format_size(position[f"{k}_radius_arcsec"]) for k in ("likely", "search"))
    if position["sigma_major_arcsec"] is None:
        return None
    return " × ".join(format_size(position[f"sigma_{k}_arcsec"]) for k in ("major", "minor"))


def unseen_text(position: Document) -> str:
    """Why nobody could observe it there and then; nothing if they could."""
    altitude, sun, elongation, magnitude = (
        position[key] for key in ("altitude_deg", "sun_altitude_deg", "elongation_deg", "magnitude")
    )
    causes = []
    if altitude is not None and altitude < 0:
        causes.append(f"it is {-altitude:.0f}° below the horizon")
    if sun is not None and sun > DARK_SUN_ALTITUDE_DEG:
        causes.append("it is daylight" if sun > 0 else "it is twilight")
    if elongation < LOST_ELONGATION_DEG and (causes or sun is None):
        causes.append(f"it is only {elongation:.0f}° from the Sun")
    if magnitude is not None and magnitude > LOST_MAGNITUDE:
        causes.append(f"at V = {magnitude:.1f} it is too faint for most telescopes")
    return f"It cannot be seen then: {', and '.join(causes)}." if causes else ""


def end_report(impact: Document) -> str:
    """Why a table of positions stops early."""
    ending = "There is" if impact["certain"] else "This orbit gives"
    return f"{impact_text(impact)} {ending} no position after that."


def corridor_report(corridor: Document) -> str:
    name, chance = corridor["object"], format_chance(corridor["probability"])
    if not (entries := features_of(corridor, "entry")):
        return (
            f"{name}: none of the orbits tried hits the Earth within 30 days of the last "
            "observation. That rules out no small chance: `piazzi risk` searches for those."
        )
    first, last = (_clock(corridor[key]) for key in ("first_utc", "last_utc"))
    odds = f"The chance that it hits is {chance}." if chance else "The orbit has no covariance."
    lines = [f"{name}: {odds} If it does, it is {corridor['height_km']:.0f} km high"]
    lines[0] += f" at {first} UTC." if first == last else f" between {first} and {last} UTC."
    if stretches := [feature["properties"] for feature in features_of(corridor, "stretch")]:
        return "\n".join([*lines, format_table(_STRETCH_HEADER, map(_stretch_row, stretches))])
    for entry in entries:
        east, north = entry["geometry"]["coordinates"]
        ground = ground_text({"longitude_deg": east, "latitude_deg": north})
        lines.append(f"  {_clock(entry['properties']['time_utc'])}  {ground}")
    advice = "Too few orbits hit to outline a corridor or bound its times. Give the astrometry."
    return "\n".join([*lines, advice])


def _stretch_row(stretch: Document) -> tuple[str, ...]:
    times = _clock(stretch["first_utc"]), _clock(stretch["last_utc"])
    spans = "{south_deg:.2f} to {north_deg:.2f}", "{west_deg:.2f} to {east_deg:.2f}"
    return *times, f"{stretch['share']:.0%}", *(span.format(**stretch) for span in spans)


def _samples_report(position: Document) -> str:
    """Every other position that the object may have at one time."""
    labelled = [(f"{point['sigmas']:+.2f}σ", point) for point in position["line_of_variation"]]
    labelled += [("alternative", point) for point in position["alternatives"]]
    if not position["line_of_variation"]:
        samples = sorted(
            position["samples"], key=lambda p: (p["ra_deg"] - position["ra_deg"] + 180) % 360
        )
        labelled += [("sample", point) for point in samples]
    if not labelled:
        return f"At {position['time_utc']} the ellipse is all there is to say."
    rows = [(label, format_ra(p["ra_deg"]), format_dec(p["dec_deg"])) for label, p in labelled]
    kind = "The line of variations" if position["line_of_variation"] else "Sampled positions"
    title = f"{kind} at {position['time_utc']}, of {position['object']}"
    return f"{title}\n" + format_table(("", "RA", "Dec"), rows)


def approaches_report(designation: str, approaches: Sequence[Document]) -> str:
    passes = [approach for approach in approaches if not approach["impact"]]
    lines = [f"Close approaches of {designation}"]
    lines[0] += "" if approaches else ": its best orbit has none in these dates"
    lines += [format_table(_APPROACH_HEADER, map(_approach_row, passes))] if passes else []
    impacts = (one if one["impact"] else one["possible_impact"] for one in approaches)
    return "\n".join([*lines, *map(impact_text, filter(None, impacts))])


def residuals_report(documents: Sequence[Document], every_row: bool = False) -> str:
    return "\n\n".join(_residuals_of_object(document, every_row) for document in documents)


def _residuals_of_object(document: Document, every_row: bool) -> str:
    name, other, rows = document["object"], document["orbit_object"], document["residuals"]
    counts = "{read:,} read = {compared:,} compared + {excluded:,} excluded"
    facts = [counts.format(**document["observations"])]
    facts += [f"RMS {format_size(document['rms_arcsec'])}″"] if document["stations"] else []
    facts += [f"{document['beyond_3_sigma']:,} beyond 3 sigma"]
    orbit = "its orbit" if name == other else f"the orbit of {other}"
    blocks = [f"{name} against {orbit}, observed minus computed\n{'; '.join(facts)}"]

    heading = ""
    if len(rows) > _SHOWN_RESIDUALS and not every_row:
        worst = sorted(rows, key=lambda row: -(row["miss_sigmas"] or 0))[:_WORST_RESIDUALS]
        rows = sorted(worst, key=lambda row: row["jd_tdb"])
        heading = f"The worst {len(rows)} (--all shows every one):\n"
    blocks.append(heading + format_table(_RESIDUAL_HEADER, map(_residual_row, rows)))
    if document["stations"]:
        blocks.append(format_table(_STATION_HEADER, map(_station_row, document["stations"])))
    return "\n\n".join(blocks)


def _clock(time_utc: str) -> str:
    return time_utc[:19].replace("T", " ")


def _position_row(position: Document) -> tuple[str | None, ...]:
    ellipse, angle = region_sizes(position), None
    if position["sampled"]:
        ellipse = f"{ellipse} *"
    elif ellipse:
        angle = f"{position['position_angle_deg']:.0f}"
    return (
        _clock(position["time_utc"]),
        format_ra(position["ra_deg"]),
        format_dec(position["dec_deg"]),
        format_size(position["rate_arcsec_per_min"]),
        f"{position['motion_angle_deg']:.1f}",
        format_optional(position["magnitude"], ".1f"),
        format_optional(position["altitude_deg"], "z.0f"),
        format_optional(position["sun_altitude_deg"], "z.0f"),
        f"{position['moon_separation_deg']:.0f}",
        f"{position['elongation_deg']:.0f}",
        f"{position['observer_distance_au']:#.5g}",
        f"{position['sun_distance_au']:#.5g}",
        ellipse,
        angle,
    )


def _approach_row(approach: Document) -> tuple[str | None, ...]:
    distance, sigma = approach["distance_km"], approach["sigma_distance_km"]
    linear = sigma is not None and not approach["sampled"]
    reach = (
        None if sigma is None else f"{approach['nearest_km']:.0f} to {approach['farthest_km']:.0f}"
    )
    return (
        _clock(approach["time_utc"]),
        format_size(approach["sigma_time_s"]),
        approach["body"].title(),
        format_value(distance, sigma) if linear else f"{distance:.0f}",
        f"{approach['distance_au']:.6f}",
        f"{approach['speed_km_s']:.2f}",
        reach,
        *(_plane_cell(approach, axis) for axis in ("xi", "zeta")),
        _hits_cell(approach["samples_hitting"], approach["samples"]),
    )


def _plane_cell(approach: Document, axis: str) -> str | None:
    value, sigma = approach[f"{axis}_km"], approach[f"sigma_{axis}_km"]
    return format_value(value, sigma) if sigma else format_optional(value, ".0f")


def _hits_cell(hits: int, samples: int) -> str | None:
    """With no hit, the chance is under 3 / samples, at a confidence of 95%."""
    if not samples:
        return None
    return f"{hits} of {samples}" + f" (up to {min(3 / samples, 1):.1%})" * (not hits)


def _residual_row(row: Document) -> tuple[object, ...]:
    names = ("ra_cosdec", "dec", "along", "across")
    cells = [format_optional(row[f"residual_{name}_arcsec"], "+.2f") for name in names]
    if row["kind"] == "optical":
        sigma = max(row["sigma_ra_cosdec_arcsec"], row["sigma_dec_arcsec"])
    else:
        cells[0] = f"{row['residual_radar']:+.2f} {'µs' if row['kind'] == 'delay' else 'Hz'}"
        sigma = row["sigma_radar"]
    miss = format_optional(row["miss_sigmas"], ".1f")
    return row["line"], _clock(row["time_utc"]), row["station"], *cells, f"{sigma:.2f}", miss


def _station_row(station: Document) -> tuple[object, ...]:
    means = ("ra_cosdec", "dec", "along", "across")
    ra, dec, along, across = (f"{station[f'mean_{name}_arcsec']:+.2f}" for name in means)
    scatter = (format_optional(station[f"scatter_{name}_arcsec"], ".2f") for name in means[:2])
    counts = station["observations"], station["beyond_3_sigma"]
    clock = format_value(station["clock_error_s"], station["clock_error_sigma_s"])
    return station["station"], *counts, ra, dec, *scatter, along, across, clock

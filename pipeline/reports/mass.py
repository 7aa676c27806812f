"""A mass as text, for the command and for a run's summary. Written from the document alone."""

import textwrap
from collections.abc import Mapping, Sequence

from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.mass.result import DETECTION_SIGMAS
from piazzi.pipeline.reports.formatting import (
    format_size,
    format_table,
    format_value,
    matched_digits,
)

METHOD_NAMES = {"trial": "trial masses", "variational": "the variational equation"}
LONGEST_TABLE = 12
LINE_WIDTH = 100
_ASSUMED_RECORD = "The errors assume the usual astrometry of an asteroid of that brightness."
_GUESSED = " With ? the mass is guessed."
_UNNAMED_PARTS = {
    "observations": "the observations",
    "mass": "the remaining masses",
    "orbit": "the other perturbers' orbits",
    "drift": "the test bodies' drifts",
    "kick": "unexplained kicks",
}


def mass_report(document: Document, brief: bool = False) -> str:
    """`brief` keeps the result, its checks and the notes, and drops the tables."""
    sections = [_headline(document), _notes(document)]
    if document["gm_km3_s2"] is not None:
        sections[1:1] = _units(document, brief), _checks(document)
        if not brief:
            tables = _budget, _trials, _bodies, _encounters, _omissions
            sections += [table(document) for table in tables]
    if ranking := document.get("ranking"):
        sections.append(ranking_report(ranking[:LONGEST_TABLE]))
    return "\n\n".join(section for section in sections if section)


def ranking_report(documents: Sequence[Document]) -> str:
    """The search for test bodies, from the documents of one perturber."""
    header = ("rank", "object", "sigma km³/s²", "share", "with all above", *_ENCOUNTER_HEADER)
    rows = [
        (
            *(row["rank"], row["object"], format_size(row["gm_sigma_km3_s2"])),
            *(f"{row['share']:.1%}", format_size(row["joint_gm_sigma_km3_s2"])),
            *_encounter_cells(row["encounter"]),
        )
        for row in documents
    ]
    return f"Test bodies for {_name(documents[0]['perturber'])}\n{format_table(header, rows)}"


def encounters_report(
    documents: Sequence[Document], perturbers: Sequence[str], objects: Sequence[str], most: int
) -> str:
    """A table for each perturber; or, if there is none, for each object."""
    key, other = ("perturber", "object") if perturbers else ("object", "perturber")
    header = "rank", other, *_ENCOUNTER_HEADER, "GM to ±, km³/s²", "signal/noise", "observe about"
    sections = []
    for name in perturbers or objects:
        own = [each for each in documents if each[key] == name]
        rows = [
            (
                *(each["rank"], _name(each[other]), *_encounter_cells(each)),
                format_size(each["expected_gm_sigma_km3_s2"]),
                format_size(each["signal_sigmas"]) + "?" * each["gm_is_guessed"],
                " ".join(each["observe_utc"]),
            )
            for each in own[:most]
        ]
        title = f"Test bodies for {_name(name)}" if perturbers else f"Bodies that pass {name}"
        columns = len(header) - (not any(row[-1] for row in rows))
        table = format_table(header[:columns], [row[:columns] for row in rows])
        more = f"\nand {len(own) - most:,} more" if len(own) > most else ""
        sections.append(f"{title}\n{table}{more}" if own else f"{title}: none in these dates")
    if documents:
        sections.append(
            _ASSUMED_RECORD + _GUESSED * any(each["gm_is_guessed"] for each in documents)
        )
    return "\n\n".join(sections)


def left_out_line(designation: str, reason: str) -> str:
    return f"Object {designation} is left out: {reason}."


def _name(perturber: str) -> str:
    return perturber.capitalize() if perturber.islower() else perturber


def _headline(document: Document) -> str:
    title = f"Mass of {_name(document['perturber'])}"
    data = " (SIMULATED observations)" if document["simulated"] else ""
    gm, total = document["gm_km3_s2"], document.get("gm_total_sigma_km3_s2")
    if gm is None:
        return f"{title}{data}: not determined"
    line = f"{title} by {METHOD_NAMES[document['method']]}, from {_source(document)}{data}"
    if total:
        line += f"\nGM = {format_value(gm, total)} km³/s², with the total sigma."
    if document.get("density_g_cm3") is not None and document["detected"]:
        density = format_value(document["density_g_cm3"], document["density_sigma_g_cm3"])
        size = format_value(document["diameter_km"], document["diameter_sigma_km"])
        line += f" Density {density} g/cm³, for a diameter of {size} km."
    if document["detected"]:
        return line
    limit = format_size(max(gm, 0) + DETECTION_SIGMAS * (total or document["gm_sigma_km3_s2"]))
    return f"{line}\nIt is not detected: GM is below {limit} km³/s² at {DETECTION_SIGMAS:g} sigma."


def _source(document: Document) -> str:
    if not (bodies := document["bodies"]):
        return f"sums of squares of {document['equations']:,} residuals"
    used = document.get("observations_used") or sum(b["observations"]["used"] for b in bodies)
    count = document.get("test_bodies", len(bodies))
    objects = f"object {bodies[0]['object']}" if count == 1 else f"{count:,} test bodies"
    return f"{used:,} observations of {objects}"


def _units(document: Document, brief: bool) -> str:
    quantities = [
        ("GM, km³/s²", "gm{}_km3_s2"),
        ("reciprocal mass", "reciprocal_mass{}"),
        ("solar masses", "mass{}_solar"),
        ("kilograms", "mass{}_kg"),
    ]
    rows = []
    for label, key in quantities[: 2 if brief else None]:
        value, sigma = document[key.format("")], document[key.format("_sigma")]
        probable = document[key.format("_probable_error")]
        if value is not None:
            errors = probable, probable * document["unit_weight_error"]
            total = document.get(key.format("_total_sigma"))
            rows.append((label, format_value(value, sigma), *map(format_size, (total, *errors))))
    header = "", "value ± formal sigma", "total sigma", "probable error", "Herget's probable error"
    return format_table(header, rows)


def budget_label(part: Document) -> str:
    kind, name = part["kind"], part["name"]
    if name is None:
        return _UNNAMED_PARTS[kind]
    return f"disagreement {name}" if kind == "disagreement" else f"{kind} of {_name(name)}"


def _budget(document: Document) -> str:
    rows = []
    for part in document.get("error_budget", ()):
        share = (part["sigma_km3_s2"] / document["gm_total_sigma_km3_s2"]) ** 2
        prior = part["prior"] or {}
        rows.append(
            (
                *(budget_label(part), format_size(part["sigma_km3_s2"]), f"{share:.1%}"),
                format_value(prior["gm_km3_s2"], prior["sigma_km3_s2"]) if prior else "",
                prior.get("source", ""),
            )
        )
    header = "from", "sigma, km³/s²", "of the variance", "prior GM", "source"
    return _table("Error budget", header, rows)


def _checks(document: Document) -> str:
    lines, scale = [], document["unit_weight_error"]
    if known := document["ephemeris"]:
        off = f"{known['difference_sigmas']:+z.1f} sigma"
        if document.get("gm_total_sigma_km3_s2"):
            off = f"{known['difference_total_sigmas']:+z.1f} total sigma"
        lines.append(
            f"The ephemeris has GM {known['gm_km3_s2']:.10g} km³/s², reciprocal "
            f"{known['reciprocal_mass']:.8g}; this is {off} off."
        )
    if document["parabola"] and document["variational"]:
        lines.append(f"The variational equation gives GM {_gm(document['variational'])} km³/s².")
    lines.append(f"Herget's probable error is scaled by the error of unit weight, {scale:.2f}.")
    if document["bodies"]:
        lines.append(
            f"RMS {format_size(document['rms_arcsec'])}″ and chi-square {document['chi2']:,.1f} "
            f"for {document['equations']:,} equations; without the mass, "
            f"{format_size(document['rms_without_mass_arcsec'])}″ and "
            f"{format_size(document['chi2_without_mass'])}."
        )
    lines += [
        f"Correlation with the mass of {_name(other)}: {value:+.3f}."
        for other, value in document["correlations"].items()
    ]
    return "\n".join(lines)


def _gm(row: Document) -> str:
    return format_value(row["gm_km3_s2"], row["gm_sigma_km3_s2"])


def _table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    if not rows:
        return ""
    more = f"\nand {len(rows) - LONGEST_TABLE:,} more" if len(rows) > LONGEST_TABLE else ""
    return f"{title}\n{format_table(header, rows[:LONGEST_TABLE])}{more}"


def _trials(document: Document) -> str:
    if not (parabola := document["parabola"]):
        return ""

    def row(trial: Document) -> tuple[object, ...]:
        gm, _ = matched_digits(trial["gm_km3_s2"], parabola["gm_sigma_km3_s2"])
        value, sigma = trial["reciprocal_mass"], document["reciprocal_mass_sigma"]
        reciprocal = matched_digits(value, sigma)[0] if value and sigma else None
        return gm, reciprocal, f"{trial['chi2']:,.3f}", ""

    def far_row(trial: Document) -> tuple[object, ...]:
        reciprocal = trial["reciprocal_mass"] and f"{trial['reciprocal_mass']:.7g}"
        return f"{trial['gm_km3_s2']:.7g}", reciprocal, f"{trial['chi2']:,.3f}", "before recentring"

    rows = [*map(row, parabola["trials"]), *map(far_row, parabola["other_trials"])]
    return _table("Trials", ("GM, km³/s²", "reciprocal", "chi-square", ""), rows)


def _bodies(document: Document) -> str:
    header = ("object", "years", "used", "rejected", "own GM, km³/s²", "share", "RMS ″", "without")
    rows = [
        (
            body["object"],
            "-".join(dict.fromkeys([body["first_utc"][:4], body["last_utc"][:4]])),
            *(body["observations"]["used"], body["observations"]["rejected"]),
            *(_gm(body), f"{body['share']:.1%}", format_size(body["rms_arcsec"])),
            format_size(body["rms_without_mass_arcsec"]),
            _strongest(body["element_correlations"]),
        )
        for body in document["bodies"]
    ]
    return _table("Test bodies", (*header, "most correlated"), rows)


def _strongest(correlations: Mapping[str, float]) -> str | None:
    name = max(correlations, key=lambda name: abs(correlations[name]), default=None)
    return name and f"{name} {correlations[name]:+.2f}"


_ENCOUNTER_HEADER = ("encounter", "distance, au", "speed, km/s", "deflection ″")


def _encounter_cells(encounter: Document | None) -> tuple[str | None, ...]:
    if encounter is None:
        return (None,) * len(_ENCOUNTER_HEADER)
    sizes = (encounter[key] for key in ("distance_au", "speed_km_s", "deflection_arcsec"))
    return encounter["time_utc"][:10], *map(format_size, sizes)


def _encounters(document: Document) -> str:
    rows = [(row["object"], *_encounter_cells(row)) for row in document["encounters"]]
    if document["bodies"] and not rows:
        return "No test body reaches its least distance from the perturber within its arc."
    return _table("Strongest encounters", ("object", *_ENCOUNTER_HEADER), rows)


def _omissions(document: Document) -> str:
    parts = document["left_out"]
    if len(parts) > LONGEST_TABLE:
        parts = sorted(parts, key=lambda part: -abs(part["shift_sigmas"] or 0))
    rows = [
        (
            *(f"{part['kind']} {part['name']}", part["observations"], _gm(part)),
            None if part["shift_sigmas"] is None else f"{part['shift_sigmas']:+z.1f}",
        )
        for part in parts
    ]
    header = ("without", "observations", "GM, km³/s²", "shift over chance")
    return _table("One part left out", header, rows)


def _notes(document: Document) -> str:
    unused = document["unused"]
    lines = [left_out_line(row["object"], row["reason"]) for row in unused[:3]]
    if len(unused) > len(lines):
        lines.append(f"So are {len(unused) - len(lines):,} more; the JSON gives each reason.")
    return "\n".join(textwrap.fill(line, LINE_WIDTH) for line in (*document["notes"], *lines))

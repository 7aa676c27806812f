"""A fit's document in words: one object in full, or a batch at a line each."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby

from piazzi.ephemeris.model import NONGRAV_TERMS
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.fit import NEARNESS_KEYS
from piazzi.pipeline.documents.orbit import DRIFT_KEYS, drift_columns
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.documents.warnings import fit_cautions, notes_of, worded
from piazzi.pipeline.observations.merging import DUPLICATE
from piazzi.pipeline.reports.formatting import (
    format_chance,
    format_size,
    format_table,
    format_value,
)
from piazzi.pipeline.reports.orbit import orbit_report, value_texts

_BATCH_HEADER = ("object", "outcome", "used", "read", "days", "RMS″", "a, au", "e", "i, °")
_FORCE_HEADER = ("terms", "da/dt, au/Myr", "S/N", "expected")
_COUNTS = "{read:,} read = {used:,} used + {rejected:,} rejected + {excluded:,} excluded"
_COUNTS_WITHOUT_ORBIT = "{read:,} read, {excluded:,} of them excluded"
_SHOWN_EXCLUSIONS = 20
_SHOWN_RUNS = 10
NEXT_STEPS = {
    "underdetermined": "Observe it again: no setting can fix an orbit that the arc does not.",
    "partial": "Check the identification of the observations that miss, or fit more forces.",
    "too_few_observations": "Add observations, or correct those that were excluded.",
    "no_preliminary_orbit": "Check the times and the sites, and that all are of one object.",
    "diverged": "Check that all the observations are of one object, or start from another method.",
    "over_budget": "Raise the budget for this object.",
    "error": "Fix what the message names. If your input is not at fault, report it with the file.",
}


def fits_report(documents: Sequence[Document]) -> str:
    if not documents:
        return "No objects."
    return fit_report(documents[0]) if len(documents) == 1 else batch_report(documents)


def fit_report(document: Document) -> str:
    lines = [_title(document)]
    for _, level, text, advice in worded(fit_cautions(document)):
        lines.append(f"! {text}" if level == "attention" else text)
        lines += [f"  {advice}"] if advice else []
    lines += ["These observations are simulated."] * document["simulated"]
    counts = _COUNTS if document["state"] else _COUNTS_WITHOUT_ORBIT
    lines.append(counts.format(**document["observations"]) + _arc_text(document["arc"]))
    lines += [f"  excluded: {line}" for line in exclusion_lines(document["exclusions"])]
    if document["chi2"] is not None:
        rms = "" if document["rms_arcsec"] is None else f"RMS {_rms_text(document)}″, "
        chi2, reduced = format_size(document["chi2"]), format_size(document["reduced_chi2"])
        lines.append(f"{rms}χ² {chi2}, reduced {reduced}")
    if _is_loose(document):
        neo, impact = _chance_cells(document)
        lines.append(f"Chance that it is near-Earth: {neo}; that it hits in 30 days: {impact}")
    if document["state"]:
        lines += ["", orbit_report(document)]
    return "\n".join(lines)


def batch_report(documents: Sequence[Document]) -> str:
    top = [f"! {line}" for document in documents for line in warning_lines(document)]
    top += ["Some of these observations are simulated."] * any(d["simulated"] for d in documents)
    header, rows = list(_BATCH_HEADER), list(map(_batch_row, documents))
    if any(cells := list(map(_force_cells, documents))):
        header += _FORCE_HEADER
        rows = [
            (*row, *(own or [""] * len(_FORCE_HEADER)))
            for row, own in zip(rows, cells, strict=True)
        ]
    if any(map(_is_loose, documents)):
        header += ("NEO", "impact")
        rows = [(*row, *_chance_cells(one)) for row, one in zip(rows, documents, strict=True)]
    table = format_table(header, rows)
    return "\n\n".join(filter(None, ["\n".join(top), table, _totals_text(documents)]))


def warning_lines(document: Document) -> list[str]:
    """All that nobody should miss about one object of many: its failure, and its warnings."""
    failure = [] if Outcome(document["outcome"]).succeeded else [_title(document)]
    return failure + [f"{document['object']}: {note}" for note in notes_of(fit_cautions(document))]


def summary_row(document: Document) -> Document:
    """One flat row, for a table of many objects."""
    elements = dict(document["elements"] or {})
    sigmas = elements.pop("sigmas", {})
    row: Document = {key: document[key] for key in ("object", "outcome", "message")}
    row |= {"notes": " ".join(document["notes"]), **document["observations"]}
    row |= {key: document[key] for key in ("rms_arcsec", "chi2", "reduced_chi2")}
    row["epoch_jd_tdb"] = document["state"] and document["state"]["epoch_jd_tdb"]
    for name in ("a_au", "q_au", "e", "i_deg", "node_deg", "peri_deg", "tp_jd_tdb"):
        row |= {name: elements.get(name), f"sigma_{name}": sigmas.get(name)}
    for name, entry in document["parameters"].items():
        row |= {name: entry["value"], f"sigma_{name}": entry["sigma"]}
    return row | drift_columns(document) | {key: document.get(key) for key in NEARNESS_KEYS}


def roots_report(document: Document) -> str:
    columns = ("sun_distance_au", "observer_distance_au", "rms_arcsec")
    rows = [
        (root["method"], *(format_size(root[key]) for key in columns), root["verdict"])
        for root in document["preliminary_roots"]
    ]
    table = format_table(("method", "r, au", "Δ, au", "RMS″", "verdict"), rows)
    return f"Preliminary orbits of {document['object']}\n{table if rows else 'None was found.'}"


def nongrav_report(document: Document) -> str:
    """The fit beside its `gravity_only` twin."""
    pair = document["gravity_only"], document
    values = [value_texts(one) if one["state"] else {} for one in pair]
    rows = [
        ("outcome", *(one["outcome"] for one in pair)),
        ("used", *(one["observations"]["used"] for one in pair)),
        ("RMS″", *map(_rms_text, pair)),
        ("reduced χ²", *(format_size(one["reduced_chi2"]) for one in pair)),
        *((name, *(texts.get(name) for texts in values)) for name in values[0] | values[1]),
    ]
    lines = [format_table((document["object"], "gravity alone", "with the terms"), rows)]
    if (test := document["nongrav_test"]) is not None:
        chance = f"of {test['probability']:.2g}" if test["probability"] > 1e-9 else "below 1e-9"
        lines.append(
            f"On the same {test['observations']:,} observations, {' '.join(test['terms'])} lower "
            f"χ² by {format_size(test['chi2_drop'])}, as chance would with a probability "
            f"{chance}. They are {'' if test['needed'] else 'not '}needed."
        )
    elif document["state"] and document["orbit_id"] == document["gravity_only"]["orbit_id"]:
        lines.append("No term was adopted. To try some all the same, name them with --nongrav.")
    return "\n".join(lines)


def exclusion_lines(exclusions: Iterable[Document], most: int = _SHOWN_EXCLUSIONS) -> list[str]:
    """A line for each file and reason. Duplicates come last, so as not to hide damaged records."""
    groups = defaultdict(list)
    for record in sorted(exclusions, key=lambda record: record["reason"].startswith(DUPLICATE)):
        groups[record["file"], record["reason"]].append(record["line"])
    lines = [f"{file}, {_runs(numbers)}: {reason}" for (file, reason), numbers in groups.items()]
    hidden = sum(map(len, list(groups.values())[most:]))
    return lines[:most] + [f"{hidden:,} more, which --json lists"] * bool(hidden)


def _runs(numbers: list[int]) -> str:
    """Such as "line 3" or "lines 3, 10-14"."""
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(sorted(set(numbers))), lambda pair: pair[1] - pair[0])
    ]
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    more = f" and others ({len(numbers):,} in all)" if len(texts) > _SHOWN_RUNS else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(texts[:_SHOWN_RUNS])}{more}"


def _title(document: Document) -> str:
    title = f"{document['object']}: {document['outcome']}"
    return f"{title}. {document['message']}" if document["message"] else title


def _totals_text(documents: Sequence[Document]) -> str:
    outcomes = Counter(document["outcome"] for document in documents).most_common()
    counts: Counter[str] = Counter()
    for document in documents:
        counts.update(document["observations"])
    lines = [
        f"{len(documents):,} objects: {', '.join(f'{n:,} {name}' for name, n in outcomes)}",
        _COUNTS.format(**counts),
    ]
    if any(document["samples"] for document in documents):
        lines.append("? The best of many orbits that fit. --object NAME says why.")
    if warned := sum(bool(warning_lines(document)) for document in documents):
        lines.append(f"! The warnings at the top are about {warned:,} of these objects.")
    return "\n".join(lines)


def _rms_text(document: Document) -> str:
    """Three observations fit exactly, and what is left of their RMS is rounding."""
    rms_arcsec = document["rms_arcsec"]
    return format_size(rms_arcsec and round(rms_arcsec, 5))


def _arc_text(arc: Document | None) -> str:
    if arc is None:
        return ""
    days = arc["days"]
    length = f"{days / 365.25:.1f} years" if days > 730 else f"{format_size(days)} days"
    return f", {arc['first_utc'][:10]} to {arc['last_utc'][:10]} ({length})"


def _batch_row(document: Document) -> tuple[object, ...]:
    counts, arc = document["observations"], document["arc"]
    outcome = document["outcome"] + " !" * bool(warning_lines(document))
    days, rms = format_size(arc and arc["days"]), _rms_text(document)
    elements = (_brief_element(document, key) for key in ("a_au", "e", "i_deg"))
    return document["object"], outcome, counts["used"], counts["read"], days, rms, *elements


def _is_loose(document: Document) -> bool:
    """Whether the chances say more than the elements do."""
    if (neo := document.get("neo_probability")) is None:
        return False
    in_doubt = 0.01 < neo < 0.99 or 0 < (document["impact_probability"] or 0) < 1
    return bool(in_doubt or document["samples"] or not document["state"])


def _chance_cells(document: Document) -> list[str]:
    chances = map(document.get, ("neo_probability", "impact_probability"))
    return [format_chance(chance) or "unknown" for chance in chances]


def _force_cells(document: Document) -> tuple[str | None, ...]:
    """Nothing for an object that moves under gravity alone."""
    terms = " ".join(term for term in NONGRAV_TERMS if term in document["parameters"])
    dadt, sigma, snr, expected = map(drift_columns(document).get, DRIFT_KEYS)
    if dadt is None:
        return (terms, None, None, None) if terms else ()
    value = format_value(dadt, sigma) if sigma else format_size(dadt)
    return terms, value, format_size(snr), format_size(expected)


def _brief_element(document: Document, key: str) -> str | None:
    elements = document["elements"]
    if elements is None or elements[key] is None:
        return None
    if document["samples"]:
        return f"{elements[key]:.3g}?"
    return format_value(elements[key], elements["sigmas"][key])

"""A fit's document in words: one object in full, or a batch at a line each."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from piazzi.pipeline.display import format_size, format_value
from piazzi.pipeline.exchange.values import Document
from piazzi.pipeline.layout import format_table
from piazzi.pipeline.reports.orbit import orbit_report, value_texts
from piazzi.pipeline.reports.prediction import impact_text

_SHOWN_EXCLUSIONS = 20
_SHOWN_RUNS = 10


def fit_report(document: Document) -> str:
    title = f"{document['object']}: {document['outcome']}"
    lines = [f"{title}. {document['message']}" if document["message"] else title]
    lines += _alerts(document)
    lines.append(_counts_text(document["observations"]) + _arc_text(document["arc"]))
    lines += [f"  excluded: {line}" for line in exclusion_lines(document["exclusions"])]
    if document["chi2"] is not None:
        rms = f"RMS {format_size(document['rms_arcsec'])}″, " if document["rms_arcsec"] else ""
        chi2, reduced = format_size(document["chi2"]), format_size(document["reduced_chi2"])
        lines.append(f"{rms}χ² {chi2}, reduced {reduced}")
    if document["state"]:
        lines += ["", orbit_report(document)]
    return "\n".join(lines + [f"Note: {note}" for note in document["notes"]])


def batch_report(documents: Sequence[Document]) -> str:
    alerts = [f"{one['object']}: {alert}" for one in documents for alert in _alerts(one, False)]
    alerts += ["Some of these observations are simulated."] * any(d["simulated"] for d in documents)
    header = ("object", "outcome", "used", "read", "days", "RMS″", "a, au", "e", "i, °")
    remarks = [
        f"{document['object']}: {remark}"
        for document in documents
        for remark in (document["message"], *document["notes"])
        if remark
    ]
    outcomes = Counter(document["outcome"] for document in documents).most_common()
    counts: Counter[str] = Counter()
    for document in documents:
        counts.update(document["observations"])
    totals = [
        f"{len(documents):,} objects: {', '.join(f'{n:,} {name}' for name, n in outcomes)}",
        _counts_text(counts),
    ]
    blocks = alerts, [format_table(header, map(_batch_row, documents))], remarks, totals
    return "\n\n".join("\n".join(block) for block in blocks if block)


def summary_row(document: Document) -> Document:
    """One flat row, for a table of many objects."""
    elements = dict(document["elements"] or {})
    sigmas = elements.pop("sigmas", {})
    row = {key: document[key] for key in ("object", "outcome", "message")} | document[
        "observations"
    ]
    row |= {key: document[key] for key in ("rms_arcsec", "chi2", "reduced_chi2")}
    row["epoch_jd_tdb"] = document["state"] and document["state"]["epoch_jd_tdb"]
    for name in ("a_au", "q_au", "e", "i_deg", "node_deg", "peri_deg", "tp_jd_tdb"):
        row |= {name: elements.get(name), f"sigma_{name}": sigmas.get(name)}
    for name, entry in document["parameters"].items():
        row |= {name: entry["value"], f"sigma_{name}": entry["sigma"]}
    return row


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
        ("RMS″", *(format_size(one["rms_arcsec"]) for one in pair)),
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
    return "\n".join(lines)


def exclusion_lines(exclusions: Iterable[Document], most: int = _SHOWN_EXCLUSIONS) -> list[str]:
    """A line for each file and reason, with the line numbers."""
    groups = defaultdict(list)
    for record in exclusions:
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


def _alerts(document: Document, alone: bool = True) -> list[str]:
    alerts = ["These observations are simulated."] * (document["simulated"] and alone)
    if skipped := document["radar"]["read"] - document["radar"]["used"]:
        alerts.append(f"Radar skipped: {skipped} of {document['radar']['read']} measurements.")
    if document["impact"]:
        alerts.append(impact_text(document["impact"]))
    return alerts


def _counts_text(counts: Mapping[str, int]) -> str:
    return "{read:,} read = {used:,} used + {rejected:,} rejected + {excluded:,} excluded".format(
        **counts
    )


def _arc_text(arc: Document | None) -> str:
    if arc is None:
        return ""
    days = arc["days"]
    length = f"{days / 365.25:.1f} years" if days > 730 else f"{format_size(days)} days"
    return f", {arc['first_utc'][:10]} to {arc['last_utc'][:10]} ({length})"


def _batch_row(document: Document) -> tuple[object, ...]:
    counts, elements, arc = document["observations"], document["elements"], document["arc"]
    cells = [_brief(elements, key, document) for key in ("a_au", "e", "i_deg")]
    days, rms = format_size(arc and arc["days"]), format_size(document["rms_arcsec"])
    return (
        document["object"],
        document["outcome"],
        counts["used"],
        counts["read"],
        days,
        rms,
        *cells,
    )


def _brief(elements: Document | None, key: str, document: Document) -> str | None:
    if elements is None or elements[key] is None:
        return None
    if document["samples"]:
        return f"{elements[key]:.3g}?"
    return format_value(elements[key], elements["sigmas"][key])

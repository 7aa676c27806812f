"""The weights of the elements, and a forecast, in words. Both are written from their documents."""

from collections.abc import Iterator

from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.element_weights.law import LAW_TOLERANCE
from piazzi.pipeline.reports.formatting import format_optional, format_size, format_table
from piazzi.pipeline.reports.solution import jacobi_report

ROWS_SHOWN = 8


def weights_report(document: Document, rows: int = ROWS_SHOWN) -> str:
    k = "" if document["k"] is None else f", K = {document['k']:.4g}"
    heading = (
        f"{document['object']}: M = {document['equations']} equations, "
        f"T = {document['arc_days']:.6g} days{k}"
    )
    sections = ["\n".join([heading, *document["notes"]]), _weights(document)]
    if document["selections"]:
        sections += [
            *_selections(document),
            *_leverage(document, rows),
            *_omissions(document, "station", rows),
            *_omissions(document, "apparition", rows),
        ]
        if jacobi := document["jacobi"]:
            title = f"The best of Jacobi's {jacobi['combinations']:,} combinations of equations:"
            sections += [title, jacobi_report(jacobi)]
    if "forecast" in document:
        sections.append(forecast_report(document["forecast"], rows))
    return "\n\n".join(sections)


def forecast_report(document: Document, rows: int = ROWS_SHOWN) -> str:
    heading = (
        f"{document['object']}: the sigma of {document['target']} is now "
        f"{document['sigma']:.4g}. From {document['site']} the object can be observed on "
        f"{document['nights_observable']} of the {document['nights_considered']} nights."
    )
    sections = ["\n".join([heading, *document["notes"]])]
    body = [
        (
            night["night"],
            night["time_utc"][:16],
            f"{night['gain']:#.6g}",
            f"{night['sigma']:.4g}",
            format_optional(night["altitude_deg"], ".0f"),
            format_optional(night["magnitude"], ".1f"),
            format_size(night["sigma_major_arcsec"]),
        )
        for night in document["nights"][:rows]
    ]
    if body:
        header = ("night", "UTC", "gain in weight", "new sigma", "altitude", "V", "search ″")
        sections += [
            f"The best nights for one more observation, good to {document['sigma_arcsec']:g}″:",
            format_table(header, body),
        ]
    return "\n\n".join(sections)


def law_gist(document: Document) -> str:
    """Nothing, if the arc was not cut into selections to test the law on."""
    if not (parts := document.get("selections", [])[1:]):
        return ""
    right = sum(not part["law_fails"] for part in parts)
    where = "every selection" if right == len(parts) else f"{right} of {len(parts)} selections"
    return f"The law is right to a factor of {LAW_TOLERANCE:g} in {where}."


def _weights(document: Document) -> str:
    header = ["element", "weight", "sigma"]
    body = [
        [name, format_optional(weight, ".6g"), format_optional(document["sigmas"][name], ".3g")]
        for name, weight in document["weights"].items()
    ]
    if "exponents" in document:
        header += ["power of M (1)", "of K (4)", "of T (4)"]
        for row, fitted in zip(body, document["exponents"].values(), strict=True):
            row += [
                None if fitted[x] is None else f"{fitted[x]:z.1f} ± {fitted[f'{x}_sigma']:.1f}"
                for x in "mkt"
            ]
    return format_table(header, body)


def _selections(document: Document) -> Iterator[str]:
    yield "Weights as parts of the whole arc's, by the M K⁴ T⁴ law and exactly:"
    body = [
        (
            *(s["name"], s["equations"], f"{s['k']:.2f}", f"{s['arc_days']:.5g}"),
            f"{s['law_ratio']:.2g}",
            *(
                format_optional(ratio, ".2g") + ("*" if name in s["law_fails"] else " ")
                for name, ratio in s["weight_ratios"].items()
            ),
        )
        for s in document["selections"]
    ]
    yield format_table(
        ("selection", "M", "K", "T", "law", *(f"{n} " for n in document["weights"])), body
    )
    if document["law_failures"]:
        heading = f"* The law is wrong by over a factor of {LAW_TOLERANCE:g}:"
        yield "\n  ".join([heading, *document["law_failures"]])
    elif len(body) > 1:
        yield law_gist(document)


def _leverage(document: Document, rows: int) -> Iterator[str]:
    yield f"The observations of greatest leverage (all sum to {len(document['weights'])}):"
    body = []
    for row in document["leverage"][:rows]:
        share, name = max((row[f"share_{name}"] or 0, name) for name in document["weights"])
        observation = (row["observation"], row["time_utc"][:16], row["station"], row["kind"])
        body.append((*observation, f"{row['leverage']:.3f}", f"{share:.0%}", f"of {name}"))
    yield format_table(("no.", "UTC", "station", "kind", "leverage", "variance", ""), body)


def _omissions(document: Document, group: str, rows: int) -> Iterator[str]:
    omissions = document[f"without_{group}"][:rows]
    if omissions[0]["observations"] == document["selections"][0]["observations"]:
        return
    yield f"The shift of each element, in its sigmas, without one {group}:"
    body = [
        (
            o["name"],
            o["observations"],
            *(
                format_optional((o["shifts_sigmas"] or {}).get(n), "+z.2f")
                for n in document["weights"]
            ),
            f"{max(o['sigma_ratios'].values()):.2f}" if o["sigma_ratios"] else "no orbit",
        )
        for o in omissions
    ]
    yield format_table((group, "obs.", *document["weights"], "sigma grows ×"), body)

"""An orbit's document in words and tables."""

import erfa
import numpy as np

from piazzi.ephemeris.bodies import BODY_NAMES
from piazzi.pipeline.documents.orbit import DRIFT_KEYS, drift_columns
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.documents.warnings import terms_text, to_digits
from piazzi.pipeline.measurement.photometry import has_coma
from piazzi.pipeline.reports.formatting import (
    format_optional,
    format_size,
    format_table,
    format_value,
)

_UNITS = {
    "_au_per_day": "au/day",
    "_deg_per_day": "°/day",
    "_jd_tdb": "JD TDB",
    "_au": "au",
    "_deg": "°",
}
# A fixed element may be held 1e-12 off the value asked for, such as e = 0.
_FIXED_DECIMALS = 10
_COMETARY = ("a_au", "q_au", "e", "i_deg", "node_deg", "peri_deg", "tp_jd_tdb")


def orbit_report(document: Document) -> str:
    """The elements of `element_set` if the document has one, and else the cometary ones."""
    state, model = document["state"], document["model"]
    texts = value_texts(document)
    width = max(map(len, texts))
    lines = [
        f"Heliocentric, ecliptic J2000, at {epoch_text(state['epoch_jd_tdb'])}",
        *(f"  {name:{width}}  {text}" for name, text in texts.items()),
        f"Forces: {_forces_text(model)}",
    ]
    if (moid_au := document.get("moid_au")) is not None:
        lines.append(f"Least distance from the Earth's orbit (MOID): {moid_au:.6f} au")
    lines += _drift_lines(document)
    if document["samples"]:
        count = len(document["samples"])
        lines.insert(1, f"The best of many: sigmas would mislead, so {count} samples are saved.")
    if rivals := len(document["alternatives"]):
        lines.append(
            f"Alternative solutions that fit about as well: {rivals}. --json gives their states."
        )
    if axis := document.get("reciprocal_axis"):
        lines += [_axis_text(axis, when, document) for when in ("original", "future")]
    return "\n".join(lines)


def _drift_lines(document: Document) -> list[str]:
    lines = []
    dadt, sigma, snr, expected = map(drift_columns(document).get, DRIFT_KEYS)
    if dadt is not None:
        words = [
            f"Drift: da/dt = {format_value(dadt, sigma) if sigma else format_size(dadt)} au/Myr"
        ]
        words += [f"S/N {format_size(snr)}"] if snr else []
        words += [f"where its size suggests ±{expected:.2g}"] if expected else []
        lines.append(", ".join(words))
    full = document["state"].get("full_covariance") or {}
    if undetected := [each["term"] for each in full.get("undetected", ())]:
        variances = dict(zip(full["names"], np.diagonal(full["matrix"]).tolist(), strict=True))
        sizes = {term: f"0 ± {to_digits(variances[term] ** 0.5, 1)}" for term in undetected}
        lines.append(f"Not detected, but allowed for in the errors: {terms_text(sizes)}")
    return lines


def titled_orbit_report(document: Document) -> str:
    outcome = f": {document['outcome']}" if "outcome" in document else ""
    return f"{document['object']}{outcome}\n{orbit_report(document)}"


def value_texts(document: Document) -> dict[str, str]:
    """Each element and parameter, with its sigma and unit."""
    chosen, elements = document.get("element_set"), document["elements"]
    values = chosen["values"] if chosen else {name: elements[name] for name in _COMETARY}
    sigmas, texts = (chosen or elements)["sigmas"], {}
    for key, value in list(values.items())[: 6 if chosen else None]:
        name, unit = name_and_unit(key)
        text = _value_text(value, sigmas[key], document)
        words = text, unit, "(fixed)" * (sigmas[key] == 0)
        texts[name] = "-" if value is None else " ".join(filter(None, words))
    for name, entry in document["parameters"].items():
        if name == "H" and (has_coma(document["object"]) or "K1" in document["parameters"]):
            name = "M1"
        if name != "G":
            texts[name] = (
                f"{_value_text(entry['value'], entry['sigma'] or None, document)} {entry['unit']}"
            )
    return texts


def name_and_unit(key: str) -> tuple[str, str]:
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    return key.removesuffix(suffix), _UNITS.get(suffix, "")


def epoch_text(jd_tdb: float) -> str:
    year, month, day, _ = erfa.jd2cal(jd_tdb, 1e-6)
    return f"JD {jd_tdb:.6f}".rstrip("0") + f" TDB ({year:04d}-{month:02d}-{day:02d})"


def difference_report(document: Document) -> str:
    """From `difference_document`."""
    rows = [
        (
            name_and_unit(key)[0],
            format_value(entry["value"], entry["sigma"]),
            format_value(entry["other"], entry["other_sigma"]),
            format_optional(entry["difference_sigmas"], "+.2f"),
        )
        for key, entry in document["elements"].items()
    ]
    lines = [
        f"{document['object']} against {document['other_object']} "
        f"at {epoch_text(document['epoch_jd_tdb'])}",
        format_table(("", "this orbit", "the other", "sigmas apart"), rows),
        f"Positions {format_size(document['position_km'])} km apart, "
        f"velocities {format_size(document['velocity_m_per_s'])} m/s.",
    ]
    if document["state_sigmas"] is not None:
        lines.append(
            f"With the covariances summed: {document['position_sigmas']:.2f} sigma in position, "
            f"{document['state_sigmas']:.2f} in all six elements (2.3 is typical of six)."
        )
    return "\n".join(lines)


def _value_text(value: float | None, sigma: float | None, document: Document) -> str:
    if document["samples"] and value is not None:
        return f"{value:.1f}" if abs(value) > 1000 else f"{value:.4g}"
    return format_value(round(value, _FIXED_DECIMALS) if value and sigma == 0 else value, sigma)


def _forces_text(model: Document) -> str:
    missing = [name.title() for name in BODY_NAMES if name not in model["perturbers"]]
    bodies = f"{len(model['perturbers'])} bodies"
    bodies += f" (not {missing[0]})" if len(missing) == 1 else ""
    parts = [model["ephemeris"], bodies]
    parts += [f"added {body['name']}" for body in model["added_perturbers"]]
    parts += [f"changed mass of {name.title()}" for name in model["gm_changes_au3_per_day2"]]
    parts += {"all": ["relativity"], "sun": ["the Sun's relativity"]}.get(model["relativity"], [])
    parts += ["J2"] * model["j2"]
    if terms := [term for term, value in model["nongrav_au_per_day2"].items() if value]:
        parts.append(f"{' '.join(terms)} by the {model['nongrav_law']['name']} law")
    parts += ["delayed by DT"] * bool(terms and model.get("nongrav_delay_days"))
    return ", ".join(parts)


def _axis_text(axis: Document, when: str, document: Document) -> str:
    if axis[f"{when}_per_au"] is None:
        failed = any(
            one["code"] == "reciprocal_axis_failed" for one in document.get("warnings", ())
        )
        why = "not found" if failed else "none, as it is not beyond the planets then"
        return f"{when.title()} barycentric 1/a: {why}"
    per_au, sigma = axis[f"{when}_per_au"], axis[f"{when}_sigma_per_au"]
    value = format_value(per_au, sigma) if sigma else f"{per_au:.6f}"
    return f"{when.title()} barycentric 1/a: {value} /au, at {axis[f'{when}_distance_au']:.0f} au"

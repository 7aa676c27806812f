"""An orbit as strict JSON, with all that is needed to propagate it again, and the way back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from hashlib import blake2b
from typing import get_args

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.asteroids import available_asteroids
from piazzi.ephemeris.bodies import BODY_NAMES, body_name
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.elements import ELEMENT_SETS
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import (
    ACCELERATION_TERMS,
    NONGRAV_LAWS,
    NONGRAV_TERMS,
    YARKOVSKY_TERM,
    AddedPerturber,
    ForceModel,
    KernelFiles,
    NongravLaw,
    Relativity,
    law_name,
    parameter_unit,
)
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.designations import is_comet
from piazzi.pipeline.core.drift import dadt_au_per_myr, expected_au_per_day2
from piazzi.pipeline.core.elements import elements_of, semi_major_axis_au
from piazzi.pipeline.core.identity import without_namesake
from piazzi.pipeline.core.orbit import Magnitude, Orbit, Undetected
from piazzi.pipeline.documents.values import (
    Document,
    as_printed,
    by_name,
    check_layout,
    finite,
    number,
    numbers,
)

SCHEMA = 1
STATE_NAMES = ("x_au", "y_au", "z_au", "vx_au_per_day", "vy_au_per_day", "vz_au_per_day")
DRIFT_KEYS = ("dadt_au_per_myr", "sigma_dadt_au_per_myr", "dadt_snr", "expected_dadt_au_per_myr")

# Printed to a dozen digits, a sound correlation matrix has no eigenvalue further below zero.
_ROUNDING_OF_A_CORRELATION = 1e-6
_SOUND_DIGITS, _FEWEST_DIGITS, _MOST_ROWS = 12, 3, 12
_LAYOUT = {
    "state?": {
        "covariance_names": [str],
        "full_covariance?": {
            "names": [str],
            "chosen": [str],
            "undetected": [{"term": str, "estimate?": float, "sigma?": float}],
        },
    },
    "parameters?": {"*": {"sigma?": float}},
    "alternatives?": [dict],
    "samples?": [dict],
    "model?": {
        "kernel_files": {"*?": str},
        "perturbers": [str],
        "added_perturbers": [{"position_au": list, "velocity_au_per_day": list}],
        "gm_changes_au3_per_day2": dict,
        "j2": bool,
        "nongrav_au_per_day2": dict,
        "nongrav_law": {"name": str},
    },
}


def orbit_document(orbit: Orbit) -> Document:
    return {"schema": SCHEMA, "object": orbit.designation, **orbit_keys(orbit)}


def orbit_id(orbit: Orbit) -> str:
    """A name for just this solution, which ties a file of residuals to its orbit."""
    model = orbit.model
    values = [orbit.state.epoch_jd_tdb, *orbit.state.vector, *model.nongrav_au_per_day2]
    values += [gm for _, gm in model.gm_changes]
    values += filter(None, (model.nongrav_delay_days, model.light_offset_km))
    return blake2b(np.array(values, dtype="<f8").tobytes(), digest_size=6).hexdigest()


def state_document(state: State) -> Document:
    vector = state.vector.tolist()
    return {
        "epoch_jd_tdb": float(state.epoch_jd_tdb),
        "center": state.center,
        "frame": state.frame,
        "position_au": vector[:3],
        "velocity_au_per_day": vector[3:],
    }


def _finite_matrix(matrix: Floats | None) -> object:
    return matrix.tolist() if matrix is not None and np.isfinite(matrix).all() else None


def orbit_keys(orbit: Orbit) -> Document:
    return {
        "orbit_id": orbit_id(orbit),
        "state": {
            **state_document(orbit.state),
            "covariance_names": [*STATE_NAMES, *orbit.asked],
            "covariance": _finite_matrix(orbit.covariance_with(orbit.asked)),
            "full_covariance": _full_covariance_document(orbit),
        },
        "elements": elements_document(orbit),
        "parameters": parameters_document(orbit),
        "model": model_document(orbit.model),
        "alternatives": [state_document(state) for state in orbit.alternatives],
        "samples": [state_document(state) for state in orbit.samples],
    }


def _full_covariance_document(orbit: Orbit) -> Document | None:
    """With the terms that nobody asked for, which `covariance` has no rows for."""
    if (matrix := _finite_matrix(orbit.covariance)) is None:
        return None
    return {
        "names": [*STATE_NAMES, *orbit.free],
        "matrix": matrix,
        "chosen": list(orbit.chosen),
        "undetected": [
            each._asdict() | _drift_keys(orbit, each.term, each.estimate, each.sigma)
            for each in orbit.undetected
        ],
    }


def _drift_keys(orbit: Orbit, term: str, value: float | None, sigma: float | None) -> Document:
    """What an A2 does to the semi-major axis, beside what the body's size would suggest."""
    if term != YARKOVSKY_TERM:
        return {}
    if law_name(orbit.model.nongrav_law) != "inverse-square":
        return dict.fromkeys(DRIFT_KEYS)
    magnitude = None if is_comet(orbit.designation) else orbit.magnitude
    expected = magnitude and expected_au_per_day2(term, magnitude.h)
    dadt, dadt_sigma, expected = (
        a2 and finite(dadt_au_per_myr(a2, orbit.conic)) for a2 in (value, sigma, expected)
    )
    snr = abs(value) / sigma if value and sigma else None
    return dict(zip(DRIFT_KEYS, (dadt, dadt_sigma, snr, expected), strict=True))


def drift_columns(document: Document) -> Document:
    """For a table. Of a drift that was not adopted, it has all but the value itself."""
    full = (document.get("state") or {}).get("full_covariance") or {}
    entries = {each["term"]: each | {DRIFT_KEYS[0]: None} for each in full.get("undetected", ())}
    entry = (entries | document.get("parameters", {})).get(YARKOVSKY_TERM, {})
    return {key: entry.get(key) for key in DRIFT_KEYS}


def elements_document(orbit: Orbit) -> Document:
    """The cometary elements, which suit every conic, with the semi-major axis beside them."""
    elements = elements_of(orbit, "cometary")
    names = (*elements.names[:6], "a_au")
    a_au, a_sigma_au = semi_major_axis_au(elements)
    values, sigmas = [*elements.values[:6].tolist(), a_au], [*elements.sigmas[:6], a_sigma_au]
    return {
        "center": "sun",
        "frame": "ecliptic_j2000",
        **by_name(names, values),
        "sigmas": by_name(names, sigmas),
    }


def element_set_document(orbit: Orbit, name: str) -> Document:
    elements = elements_of(orbit.with_rows(orbit.asked), name)
    return {
        "name": name,
        "epoch_jd_tdb": orbit.state.epoch_jd_tdb,
        "center": "sun",
        "frame": "ecliptic_j2000",
        "values": by_name(elements.names, elements.values),
        "sigmas": by_name(elements.names, elements.sigmas),
        "covariance": _finite_matrix(elements.covariance),
    }


def parameters_document(orbit: Orbit) -> Document:
    """Each has a value, a unit, and a sigma, which is null for one that was held fixed."""
    variances = [] if orbit.covariance is None else orbit.covariance.diagonal()[6:].tolist()
    sigmas = {name: abs(v) ** 0.5 for name, v in zip(orbit.free, variances, strict=False)}
    fixed = [term for term in NONGRAV_TERMS if orbit.model.parameter(term)]
    parameters: Document = {
        name: {
            "value": orbit.model.parameter(name),
            "sigma": finite(sigmas.get(name)),
            "unit": parameter_unit(name),
            **_drift_keys(orbit, name, orbit.model.parameter(name), finite(sigmas.get(name))),
        }
        for name in sorted({*fixed, *orbit.fitted})
    }
    if magnitude := orbit.magnitude:
        h, sigma = finite(magnitude.h), finite(magnitude.sigma)
        parameters["H"] = {"value": h, "sigma": sigma, "unit": "mag"}
        parameters["G"] = {"value": float(magnitude.g), "sigma": None, "unit": ""}
        if magnitude.k1 is not None:
            parameters["K1"] = {"value": magnitude.k1, "sigma": None, "unit": "mag"}
    return parameters


def model_document(model: ForceModel) -> Document:
    ephemeris = load_ephemeris(model.kernels)
    return {
        "ephemeris": ephemeris.name,
        "asteroid_file": ephemeris.paths[1].name,
        "kernel_files": model.kernels._asdict(),
        "perturbers": list(model.perturbers),
        "added_perturbers": [
            {
                "name": added.name,
                "epoch_jd_tdb": J2000_JD + added.tdb_days,
                "position_au": list(added.state[:3]),
                "velocity_au_per_day": list(added.state[3:]),
            }
            for added in model.added_perturbers
        ],
        "gm_changes_au3_per_day2": dict(model.gm_changes),
        "relativity": model.relativity,
        "j2": model.j2,
        "nongrav_au_per_day2": {term: model.parameter(term) for term in ACCELERATION_TERMS},
        "nongrav_law": {"name": law_name(model.nongrav_law), **model.nongrav_law._asdict()},
        "nongrav_delay_days": model.nongrav_delay_days,
        "light_offset_km": model.light_offset_km,
    }


def orbit_from_document(document: Document) -> Orbit:
    """The state alone is enough. The elements are derived from it, so they are not read."""
    check_layout(document, _LAYOUT)
    designation = str(document.get("object", "unnamed"))
    if str(document.get("schema", SCHEMA)).removesuffix(".0") != str(SCHEMA):
        raise InputError(f"schema {document['schema']!r} is unknown; this piazzi reads {SCHEMA}.")
    if document["state"] is None:
        raise InputError(f"{designation} has no orbit: its fit ended {document.get('outcome')}.")
    parameters = document.get("parameters") or {}
    terms = {t: number(parameters[t]["value"], t) for t in NONGRAV_TERMS if t in parameters}
    model = model_from_document(document.get("model") or {}).with_parameters(terms)
    state = state_from_document(document["state"])
    free = _parameter_names(document["state"].get("covariance_names", ()), model)
    rows = document["state"].get("covariance")
    orbit = Orbit(
        designation=designation,
        state=state,
        model=without_namesake(model, designation, state),
        free=free,
        covariance=None if rows is None else checked_covariance(rows, 6 + len(free)),
        magnitude=_magnitude(parameters),
        alternatives=_companions(document.get("alternatives") or [], state),
        samples=_companions(document.get("samples") or [], state),
    )
    return _with_unasked_terms(orbit, document["state"].get("full_covariance"))


def _parameter_names(rows: Sequence[str], model: ForceModel) -> tuple[str, ...]:
    for name in rows[6:]:
        model.parameter(name)  # Raises for a name that the model does not have.
    return tuple(rows[6:])


def _with_unasked_terms(orbit: Orbit, full: Document | None) -> Orbit:
    """A `covariance` that was edited or removed overrules the full one."""
    if not full or orbit.covariance is None:
        return orbit
    free, size = _parameter_names(full["names"], orbit.model), len(orbit.covariance)
    covariance = checked_covariance(full["matrix"], 6 + len(free))
    if not np.array_equal(covariance[:size, :size], orbit.covariance):
        return orbit
    undetected = tuple(
        Undetected(
            each["term"],
            number(each["prior_sigma"], "a prior_sigma"),
            finite(each.get("estimate")),
            finite(each.get("sigma")),
        )
        for each in full.get("undetected", ())
    )
    chosen = tuple(full.get("chosen", ()))
    if free != (*orbit.free, *chosen, *(each.term for each in undetected)):
        raise InputError("full_covariance must name the terms chosen, and then those undetected.")
    return replace(orbit, free=free, covariance=covariance, chosen=chosen, undetected=undetected)


def state_from_document(document: Document) -> State:
    if (document["center"], document["frame"]) != (State.center, State.frame):
        raise InputError('a state must have the center "ssb" and the frame "icrf".')
    position = numbers(document["position_au"], (3,), "position_au")
    velocity = numbers(document["velocity_au_per_day"], (3,), "velocity_au_per_day")
    epoch_jd_tdb = number(document["epoch_jd_tdb"], "epoch_jd_tdb")
    return State(epoch_jd_tdb - J2000_JD, np.concatenate([position, velocity]))


upper_triangle = cache(np.triu_indices)


def from_upper_triangle(values: Sequence[float], size: int) -> Floats:
    """The symmetric matrix whose upper triangle is listed row by row."""
    matrix, (rows, columns) = np.empty((size, size)), upper_triangle(size)
    matrix[rows, columns] = matrix[columns, rows] = np.array(values)
    return matrix


def checked_covariance(rows: object, size: int) -> Floats:
    covariance = _with_lost_digits(numbers(rows, (size, size), "the covariance"))
    scale = np.sqrt(np.abs(covariance.diagonal()))
    scale[scale == 0] = 1.0
    correlation = covariance / np.outer(scale, scale)
    skew = np.abs(correlation - correlation.T).max()
    if max(skew, -np.linalg.eigvalsh(correlation)[0]) > _ROUNDING_OF_A_CORRELATION:
        raise InputError("the covariance is not symmetric and positive.")
    return covariance


def _with_lost_digits(covariance: Floats) -> Floats:
    """A covariance that is nowhere narrower than the one which was rounded to give this.

    Rounded correlations can close its thinnest direction, which decides later predictions. By
    Gershgorin's theorem, adding the errors of a row to the diagonal makes up for that.
    """
    variances = covariance.diagonal()
    digits = max(len(as_printed(variance).as_tuple().digits) for variance in variances[:6])
    if digits >= _SOUND_DIGITS or not np.triu(covariance[:6, :6], 1).any():
        return covariance
    return covariance + np.diag(variances) * _MOST_ROWS * 5 * 10.0 ** -max(digits, _FEWEST_DIGITS)


def _companions(documents: list[Document], best: State) -> tuple[State, ...]:
    states = tuple(map(state_from_document, documents))
    if any(state.tdb_days != best.tdb_days for state in states):
        raise InputError("samples and alternatives must be at the epoch of the state.")
    return states


def _magnitude(parameters: Document) -> Magnitude | None:
    if parameters.get("H", {}).get("value") is None:
        return None
    h, sigma = number(parameters["H"]["value"], "H"), finite(parameters["H"].get("sigma"))
    slopes = {k.lower(): number(parameters[k]["value"], k) for k in ("G", "K1") if k in parameters}
    return Magnitude(h, sigma, **slopes)


def model_from_document(document: Document) -> ForceModel:
    """What the document leaves out keeps its default."""
    relativity = document.get("relativity", "all")
    if relativity not in get_args(Relativity):
        raise InputError(f"model.relativity must be all, sun or none, not {relativity!r}.")
    terms = document.get("nongrav_au_per_day2", {})
    changes = document.get("gm_changes_au3_per_day2", {})
    files = document.get("kernel_files", {})
    kernels = KernelFiles(**{kind: path and str(path) for kind, path in files.items()})
    names = document.get("perturbers", BODY_NAMES)
    return ForceModel(
        kernels=kernels._replace(asteroids=available_asteroids(kernels.asteroids)),
        perturbers=tuple(name if name in BODY_NAMES else body_name(name) for name in names),
        added_perturbers=tuple(map(_added_perturber, document.get("added_perturbers", ()))),
        gm_changes=tuple((body, number(gm, f"the GM of {body}")) for body, gm in changes.items()),
        relativity=relativity,
        j2=bool(document.get("j2", True)),
        nongrav_au_per_day2=tuple(
            number(terms.get(term, 0.0), term) for term in ACCELERATION_TERMS
        ),
        nongrav_law=_law(document.get("nongrav_law", {"name": "inverse-square"})),
        nongrav_delay_days=number(document.get("nongrav_delay_days", 0.0), "nongrav_delay_days"),
        light_offset_km=number(document.get("light_offset_km", 0.0), "light_offset_km"),
    )


def _added_perturber(document: Document) -> AddedPerturber:
    state = [*document["position_au"], *document["velocity_au_per_day"]]
    return AddedPerturber(
        str(document["name"]),
        number(document["epoch_jd_tdb"], "a perturber's epoch_jd_tdb") - J2000_JD,
        tuple(numbers(state, (6,), "a perturber's position_au and velocity_au_per_day").tolist()),
    )


def _law(document: Document) -> NongravLaw:
    if document.keys() == {"name"} and document["name"] in NONGRAV_LAWS:
        return NONGRAV_LAWS[document["name"]]
    return NongravLaw(
        *(number(document[name], f"nongrav_law.{name}") for name in NongravLaw._fields)
    )


def elements_named(values: Mapping[str, float]) -> tuple[str, Floats]:
    """The set whose six names these are, and the values in its order."""
    for name, chosen in ELEMENT_SETS.items():
        if values.keys() == set(chosen.names):
            return name, numbers([values[key] for key in chosen.names], (6,), "The elements")
    sets = "; ".join(", ".join(chosen.names) for chosen in ELEMENT_SETS.values())
    raise InputError(f"The elements must be one of these sets: {sets}.")

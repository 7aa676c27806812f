"""The MPC's mpc_orb JSON: read in every version, and written in 0.4 or 0.7 of its schema."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np

from piazzi.ephemeris.constants import MJD_ZERO_JD
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import (
    ACCELERATION_TERMS,
    DELAY_TERM,
    NONGRAV_LAWS,
    NongravLaw,
    law_name,
)
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.timescales import J2000_MJD
from piazzi.pipeline.core.designations import is_comet, normalize
from piazzi.pipeline.core.elements import elements_of, orbit_from_elements
from piazzi.pipeline.core.orbit import Magnitude, Orbit
from piazzi.pipeline.documents.orbit import checked_covariance, from_upper_triangle
from piazzi.pipeline.documents.values import Document, check_layout, number
from piazzi.pipeline.formats.orbits.mpc_lines import packed_name, uncertainty_parameter
from piazzi.pipeline.formats.orbits.record import (
    SUNLIGHT_AU_PER_DAY2,
    YARKOVSKY_UNIT_AU_PER_DAY2,
    PrintedOrbit,
    translate_forces,
    tt_mjd_to_tdb_days,
)
from piazzi.pipeline.formats.orbits.rounding import Rounding

_COMET_TERMS = (*ACCELERATION_TERMS, DELAY_TERM)
_CARTESIAN = ("x", "y", "z", "vx", "vy", "vz")
_COMETARY = ("q", "e", "i", "node", "argperi", "peri_time")
_ASTEROID_TERMS = {
    "A1": ("srp", SUNLIGHT_AU_PER_DAY2),
    "A2": ("yarkovski", YARKOVSKY_UNIT_AU_PER_DAY2),
}
_LARGEST_COVARIANCE = 10
# The schema needs a number for H. This one stands for none.
_NO_MAGNITUDE = 99.99
_LAYOUT = {
    "CAR": {
        "coefficient_names": [str],
        "coefficient_values": list,
        "covariance": dict,
        "elements": dict,
    },
    **dict.fromkeys(("designation_data", "system_data", "epoch_data", "magnitude_data?"), dict),
    "non_grav_booleans": {"non_grav_model": dict},
    "nongrav_data": {"coefficients": dict},
}


def mpc_orb_designation(document: Document) -> str:
    check_layout(document, _LAYOUT)
    names = document["designation_data"]
    keys = ("permid", "unpacked_primary_provisional_designation", "orbfit_name")
    return normalize(next((str(names[key]) for key in keys if names.get(key)), "unnamed"))


def orbit_from_mpc_orb(document: Document) -> PrintedOrbit:
    """From the Cartesian block, since the MPC's Keplerian one can hold the wrong covariance."""
    designation, block = mpc_orb_designation(document), document["CAR"]
    system = document["system_data"]
    frame = system.get("refplane") or system["refsys"]
    if frame not in ("Ecliptic", "ECLM J2000"):
        raise InputError(f"refsys or refplane is {frame!r}, and only the ecliptic can be read.")
    coefficients = _coefficients(document)
    state = [coefficients.pop(name) for name in _CARTESIAN]
    tdb_days, epoch = _tdb_days(document), document["epoch_data"]["epoch"]
    rounding = Rounding.of("cartesian", state, _CARTESIAN, epoch=epoch).checked()
    size = 6 + len(coefficients)
    keys = [f"cov{i}{j}" for i in range(size) for j in range(i, size)]
    triangle = [number(block["covariance"][key], key) for key in keys]
    covariance = checked_covariance(from_upper_triangle(triangle, size), size)
    law = _law(document, coefficients)
    forces = translate_forces(designation, coefficients, list(coefficients), covariance, law)
    orbit = orbit_from_elements(designation, "cartesian", rounding.values, tdb_days, *forces)
    magnitude = _magnitude(document.get("magnitude_data") or {})
    return replace(rounding.widened(orbit), magnitude=magnitude), rounding


def _law(document: Document, coefficients: dict[str, float]) -> NongravLaw:
    booleans = document.get("non_grav_booleans", {})
    if booleans.get("non_grav_model", {}).get("yabushita"):
        raise InputError("piazzi does not have Yabushita's law of outgassing.")
    is_asteroid_model = coefficients.keys().isdisjoint(_COMET_TERMS)
    return NONGRAV_LAWS["inverse-square" if is_asteroid_model else "comet"]


def _coefficients(document: Document) -> dict[str, float]:
    block = document["CAR"]
    if "coefficient_names" in block:
        names, values = block["coefficient_names"], block["coefficient_values"]
        if len(names) != len(values) or not set(_CARTESIAN) <= set(names):
            raise InputError("coefficient_names must name all coefficient_values, from x to vz.")
        pairs = list(zip(names, values, strict=True))
    else:  # Before version 0.3 the parameters stood apart, in OrbFit's order.
        given = document.get("nongrav_data", {}).get("coefficients", {})
        order = ("srp", "yarkovski", *_COMET_TERMS)
        pairs = [*block["elements"].items(), *((k, given[k]) for k in order if given.get(k))]
    return {name: number(value, name) for name, value in pairs}


def _tdb_days(document: Document) -> float:
    epoch = document["epoch_data"]
    mjd = number(epoch["epoch"], "the epoch")
    form, scale = epoch.get("timeform") or "MJD", epoch["timesystem"]
    if form not in ("JD", "MJD") or scale not in ("TDB", "TDT", "TT"):
        raise InputError(
            f"timeform and timesystem must be JD or MJD, and TDB or TDT, not {form!r}, {scale!r}."
        )
    if form == "JD":
        mjd -= MJD_ZERO_JD
    return mjd - J2000_MJD if scale == "TDB" else tt_mjd_to_tdb_days(mjd)


def _magnitude(block: Document) -> Magnitude | None:
    given = {name.upper(): value for name, value in block.items() if value is not None}
    if given.get("H", _NO_MAGNITUDE) == _NO_MAGNITUDE:
        return None
    slopes = {name.lower(): number(given[name], name) for name in ("G", "K1") if name in given}
    return Magnitude(number(given["H"], "H"), None, **slopes)


def mpc_orb_document(orbit: Orbit, fit: Document | None = None) -> Document:
    """In version 0.4. `fit` is the fit's own document, for the statistics."""
    orbit = orbit.with_rows(orbit.fitted)
    parameters = _parameters(orbit)
    magnitude = orbit.magnitude or Magnitude(_NO_MAGNITUDE, None)
    comet = is_comet(orbit.designation)
    return {
        "CAR": _block(orbit, "cartesian", _CARTESIAN, parameters),
        "COM": _block(orbit, "cometary", _COMETARY, parameters),
        "designation_data": _names(orbit.designation),
        "epoch_data": {
            "epoch": orbit.state.tdb_days + J2000_MJD,
            "timeform": "MJD",
            "timesystem": "TDB",
        },
        "magnitude_data": {"H": magnitude.h, "G": magnitude.g, "photometric_model": "????"}
        # The schema has no place for a comet's slope, but admits further keys.
        | ({} if magnitude.k1 is None else {"K1": magnitude.k1}),
        "non_grav_booleans": _booleans(parameters),
        "orbit_fit_statistics": _statistics(orbit, fit or {}),
        "moid_data": dict.fromkeys(("Venus", "Earth", "Mars", "Jupiter")),
        "categorization": {
            "object_type_str": "Comet" if comet else "Minor Planet",
            "object_type_int": None if comet else 0,
            **dict.fromkeys(("orbit_type_str", "orbit_subtype_str"), ""),
            **dict.fromkeys(("orbit_type_int", "orbit_subtype_int")),
        },
        **_provenance(orbit),
    }


def in_version_0_7(document: Document) -> Document:
    """Version 0.4, with the spellings and the fixed values that 0.7 changed."""
    renewed: Document = json.loads(json.dumps(document).replace('"yarkovski"', '"yarkovsky"'))
    renewed["software_data"] |= {"mpcorb_version": "0.7", "mpcorb_schema_version": "0.7"}
    renewed["system_data"] |= {"refplane": "Ecliptic", "force_model": "AST17"}
    renewed["system_data"]["force_model_used"] = "not AST17, the schema's only value: piazzi's own"
    renewed["magnitude_data"]["photometric_model"] = "HG"
    del (
        renewed["categorization"]["orbit_subtype_str"],
        renewed["categorization"]["orbit_subtype_int"],
    )
    return renewed


def _parameters(orbit: Orbit) -> dict[str, tuple[str, float]]:
    """For each of our terms, the schema's name and unit. Its A1, A2 and A3 obey the comet law.

    It has no S0, without which the orbit is still that of the nucleus.
    """
    terms = [term for term in _COMET_TERMS if term in orbit.free or orbit.model.parameter(term)]
    law = law_name(orbit.model.nongrav_law)
    if law != "comet" and set(terms) - set(_ASTEROID_TERMS if law == "inverse-square" else ()):
        raise InputError(
            f"mpc_orb cannot hold {', '.join(terms)} with this g(r). Save it as JSON, or fit it "
            "with --nongrav-law comet."
        )
    return {term: (term, 1.0) if law == "comet" else _ASTEROID_TERMS[term] for term in terms}


def _block(
    orbit: Orbit, kind: str, names: tuple[str, ...], parameters: dict[str, tuple[str, float]]
) -> Document:
    elements = elements_of(orbit, kind)
    if elements.covariance is None:
        raise InputError(f"mpc_orb needs a covariance, which {orbit.designation}'s orbit lacks.")
    # A term that was held fixed takes its zeros from the padding.
    rows = [*range(6), *(elements.names.index(t) if t in orbit.free else -1 for t in parameters)]
    units = np.array([1.0] * 6 + [unit for _, unit in parameters.values()])
    covariance = np.pad(elements.covariance, (0, 1))[np.ix_(rows, rows)] / np.outer(units, units)
    values = np.array([*elements.values[:6], *map(orbit.model.parameter, parameters)]) / units
    if kind == "cometary":
        values[5] -= MJD_ZERO_JD
    return {
        "coefficient_names": [*names, *(name for name, _ in parameters.values())],
        "coefficient_values": values.tolist(),
        "coefficient_uncertainties": np.sqrt(covariance.diagonal()).tolist(),
        # As in the MPC's own files, these are the square roots.
        "eigenvalues": np.sqrt(np.linalg.eigvalsh(covariance).clip(0)).tolist(),
        "covariance": {
            f"cov{i}{j}": float(covariance[i, j]) if j < len(rows) else None
            for i in range(_LARGEST_COVARIANCE)
            for j in range(i, _LARGEST_COVARIANCE)
        },
    }


def _names(designation: str) -> Document:
    permanent = designation[:1].isdigit() and " " not in designation
    return {
        "permid": designation if permanent else None,
        "iau_name": "",
        "orbfit_name": designation.replace(" ", ""),
        "packed_primary_provisional_designation": "" if permanent else packed_name(designation),
        "unpacked_primary_provisional_designation": "" if permanent else designation,
        "packed_secondary_provisional_designations": [],
        "unpacked_secondary_provisional_designations": [],
    }


def _booleans(parameters: dict[str, tuple[str, float]]) -> Document:
    names = {name for name, _ in parameters.values()}
    asteroid = {name: name in names for name in ("yarkovski", "srp")}
    delayed = DELAY_TERM in names  # "yc" is the model of Yeomans & Chodas.
    marsden = not delayed and not names.isdisjoint(ACCELERATION_TERMS)
    return {
        "non_gravs": bool(names),
        "non_grav_model": asteroid | {"marsden": marsden, "yc": delayed, "yabushita": False},
        "non_grav_coefficients": asteroid | {name: name in names for name in _COMET_TERMS},
    }


def _statistics(orbit: Orbit, fit: Document) -> Document:
    counts, reduced_chi2 = fit.get("observations") or {}, fit.get("reduced_chi2")
    statistics = {
        "numparams": 6 + len(orbit.free),
        "U_param": uncertainty_parameter(orbit),
        "orbit_quality": fit.get("outcome")
        and ("good" if fit["outcome"] == "converged" else "unreliable"),
        "normalized_RMS": reduced_chi2 and reduced_chi2**0.5,
        "not_normalized_RMS": fit.get("rms_arcsec"),
        "nobs_total": counts.get("read"),
        "nobs_total_sel": counts.get("used"),
    }
    return {key: value for key, value in statistics.items() if value is not None}


def _provenance(orbit: Orbit) -> Document:
    """The schema admits only OrbFit, with DE431 or DE441, so the truth goes beside those values."""
    return {
        "software_data": {
            "fitting_software_name": "orbfit",
            "fitting_software_version": f"not OrbFit: written by piazzi {version('piazzi')}",
            "fitting_datetime": None,
            "mpcorb_version": "0.4",
            "mpcorb_creation_datetime": f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}",
        },
        "system_data": {
            "eph": "DE441",
            "eph_used": load_ephemeris(orbit.model.kernels).name,
            "refsys": "Ecliptic",
            "refframe": "ICRF",
            "EclipticObliquityArcseconds": "84381.448",
            "force_model": "????",
        },
    }

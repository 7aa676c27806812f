"""Brightness: the H-G law for asteroids (Bowell et al. 1989), and a power law for comets."""

import math
import re

import numpy as np

from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.grouping import group
from piazzi.pipeline.core.orbit import Magnitude, Orbit

SLOPE_G = 0.15
# A coma brightens as about the fourth power of the distance from the Sun: 10 log r.
COMET_SLOPE_K = 10.0

# What the MPC adds to a band's magnitude to make it V, for an asteroid of average colour.
V_MINUS_BAND = {
    **{"U": -1.3, "B": -0.8, "V": 0.0, "R": 0.4, "I": 0.8, "Y": 0.7, "J": 1.2, "H": 1.4, "K": 1.7},
    **{"u": -2.5, "g": -0.28, "r": 0.23, "i": 0.39, "z": 0.37, "y": 0.36, "w": 0.16},
    **{"c": -0.05, "o": 0.33, "G": 0.28, "C": 0.4, "W": 0.4, "L": 0.2, "v": 0.0},
}
# ADES names a band by its system and filter: Sg, Pw and Ao, but Vj, Rc and Ic.
_ADES_BANDS = {
    **{system + band: band for system in "SPL" for band in "ugrizyw"},
    **{"Ao": "o", "Ac": "c", "Uj": "U", "Bj": "B", "Vj": "V", "Rc": "R", "Ic": "I"},
}

# The range of ADES. A value outside it, or of zero, is some program's way to write "none".
BRIGHTEST, FAINTEST = -5, 35
# Rotation, aspect and the assumed G and colours: an error that no number of magnitudes removes.
SYSTEMATIC_SIGMA = 0.15
# The least scatter to expect of astrometrists' magnitudes, and how far from the median to keep.
LEAST_SCATTER = 0.2
CLIP_SCATTERS = 3.0
MAD_TO_SIGMA = 1.4826
# Most asteroids are observed near the limit of the surveys.
_SURVEY_LIMIT_V = 21.0
# Bowell's functions are defined to 120°. Beyond it they are a guess, kept finite.
_LARGEST_PHASE_COS = math.cos(math.radians(170))


def has_coma(designation: str) -> bool:
    """Whether the object is named as a comet, so that its H is a total magnitude M1."""
    return re.match(r"\d+[PD]\b|[CPDX]/", designation) is not None


def absolute_magnitude(arc: Arc, target_au: Floats, used: Mask) -> Magnitude | None:
    """The clipped mean over the magnitudes of the observations used; None if they have none."""
    comet = has_coma(arc.designation)
    magnitudes = arc.observations.magnitude
    is_real = (magnitudes > BRIGHTEST) & (magnitudes < FAINTEST) & (magnitudes != 0)
    rows = np.flatnonzero(used & is_real)
    if not len(rows):
        return None
    bands = group(arc.observations.band[rows])
    known = bands.spread([_to_v(band, comet) for band in bands.values])
    k1 = COMET_SLOPE_K if comet else None
    dimming = _dimming(target_au[rows], arc.observer_au[rows], arc.sun_au[rows], SLOPE_G, k1)
    each = magnitudes[rows] - dimming
    # A magnitude with no band might be blue or red; such count only if they are nearly all.
    with_band = np.isfinite(known)
    enough = 10 * np.count_nonzero(with_band) >= len(rows)
    each = (each + known)[with_band] if enough else each + np.nan_to_num(known)
    return Magnitude(*_clipped_mean(each), SLOPE_G)


def assumed_magnitude(arc: Arc, target_au: Floats) -> float:
    """A guess at H for an asteroid with no magnitudes: it was bright enough to be observed."""
    dimming = _dimming(target_au, arc.observer_au, arc.sun_au, SLOPE_G, k1=None)
    return _SURVEY_LIMIT_V - float(np.sort(dimming)[len(dimming) // 2])


def trial_magnitudes(arc: Arc, row: int, targets_au: Floats) -> Floats:
    """The H of a short arc's object, if it was at each of these positions at one observation."""
    observer, sun = arc.observer_au[[row]], arc.sun_au[[row]]
    k1 = COMET_SLOPE_K if has_coma(arc.designation) else None
    dimming = _dimming(targets_au, observer, sun, SLOPE_G, k1)
    found = absolute_magnitude(arc, arc.observer_au + (targets_au[-1] - observer), arc.optical)
    return np.asarray((found.h + dimming[-1] if found else _SURVEY_LIMIT_V) - dimming)


def apparent_magnitude(
    orbit: Orbit, target_au: Floats, observer_au: Floats, sun_au: Floats
) -> Floats:
    """V for barycentric positions (n, 3). NaN where the orbit has no absolute magnitude."""
    if orbit.magnitude is None:
        return np.full(len(target_au), np.nan)
    h, _, g, _ = orbit.magnitude
    return h + _dimming(target_au, observer_au, sun_au, g, comet_slope(orbit))


def comet_slope(orbit: Orbit) -> float | None:
    """K1, as published or as piazzi assumes it. None for an object that obeys the H-G law."""
    if orbit.magnitude and orbit.magnitude.k1 is not None:
        return orbit.magnitude.k1
    return COMET_SLOPE_K if has_coma(orbit.designation) else None


def _dimming(
    target_au: Floats, observer_au: Floats, sun_au: Floats, g: float, k1: float | None
) -> Floats:
    """Apparent minus absolute magnitude: of a coma, if there is a `k1`."""
    from_sun, from_observer = target_au - sun_au, target_au - observer_au
    r2: Floats = np.vecdot(from_sun, from_sun)
    delta2: Floats = np.vecdot(from_observer, from_observer)
    if k1 is not None:
        return 2.5 * np.log10(delta2) + k1 / 2 * np.log10(r2)
    cos_phase = np.vecdot(from_sun, from_observer) / np.sqrt(r2 * delta2)
    return 2.5 * np.log10(r2 * delta2 / _phase_function(cos_phase, g))


def _phase_function(cos_phase: Floats, g: float) -> Floats:
    """The brightness as a share of that at opposition."""
    cos_phase = np.maximum(cos_phase, _LARGEST_PHASE_COS)
    tan_half = np.sqrt(np.abs(1 - cos_phase) / (1 + cos_phase))
    return np.abs((1 - g) * np.exp(-3.33 * tan_half**0.63) + g * np.exp(-1.87 * tan_half**1.22))


def _to_v(band: str, comet: bool) -> float:
    """A comet's T is its total magnitude. Its N, of the nucleus, is as good as no band."""
    if comet and band == "T":
        return 0.0
    return V_MINUS_BAND.get(_ADES_BANDS.get(band, band), math.nan)


def _clipped_mean(values: Floats) -> tuple[float, float]:
    middle = len(values) // 2
    distance = np.abs(values - np.sort(values)[middle])
    scatter = max(MAD_TO_SIGMA * float(np.sort(distance)[middle]), LEAST_SCATTER)
    kept = values[distance <= CLIP_SCATTERS * scatter]
    sigma = math.hypot(scatter / math.sqrt(len(kept)), SYSTEMATIC_SIGMA)
    return float(kept.sum()) / len(kept), sigma

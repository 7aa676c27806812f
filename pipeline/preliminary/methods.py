"""The preliminary methods by name, a user's own among them, and the observations each is given."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.kepler import two_body
from piazzi.ephemeris.planets import Ephemeris
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Preliminary
from piazzi.pipeline.core.plugins import is_plugin, load_plugin
from piazzi.pipeline.preliminary.cauchy import cauchy
from piazzi.pipeline.preliminary.gauss import gauss
from piazzi.pipeline.preliminary.gauss_1801 import gauss_1801
from piazzi.pipeline.preliminary.herget import herget
from piazzi.pipeline.preliminary.range_scan import RangeScan
from piazzi.pipeline.preliminary.ranging import ranging
from piazzi.pipeline.preliminary.ranking import Finding, rank
from piazzi.pipeline.preliminary.sightings import AXIS_1, SAME_INSTANT_DAYS, Sightings, usable_rows

FROM_CURVATURE = {"gauss": gauss, "gauss-1801": gauss_1801, "cauchy": cauchy}
FROM_RANGES = {"herget": herget, "ranging": ranging}
METHOD_NAMES = (*FROM_CURVATURE, *FROM_RANGES)

# More observations than these change no ranking and no start; the correction will use them all.
_MOST_OBSERVATIONS = dict.fromkeys(FROM_CURVATURE, 48) | dict.fromkeys(FROM_RANGES, 20)

SPAN_SHARES = np.array([[1.0], [0.6], [0.25], [0.08], [0.02]])
# The bend of a path grows as the product of a triplet's two intervals. A triplet with less than
# this share of the best one's product, such as one night's among many, adds only noise.
LEAST_SHARE = 3e-4
# A bend below this many sigmas may be noise, and so may the distance that comes from it.
SIGNIFICANT_BEND = 3.0
# A determinant of three unit vectors is this uncertain from rounding alone.
ROUNDING = 1e-16

PURPOSE = "preliminary method"


def check_method(method: str) -> None:
    """Raise InputError unless this names a built-in method, or a function that can be imported."""
    if is_plugin(method):
        load_plugin(method, PURPOSE)
    elif method not in METHOD_NAMES:
        close = get_close_matches(method.lower(), METHOD_NAMES, n=1)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise InputError(
            f"There is no preliminary method {method!r}. {hint}"
            f"Choose from {', '.join(METHOD_NAMES)}, or name your own as module:function."
        )


def preliminary_orbits(
    arc: Arc, method: str, ephemeris: Ephemeris, triplet: Sequence[int] | None = None
) -> Preliminary:
    """Every root that a method finds, the best first, all at the time of the middle observation.

    With `triplet` the method sees those three observations alone. Roots through them are ranked on
    the observations in between as well.
    """
    if method not in METHOD_NAMES:
        check_method(method)
    if triplet is None:
        rows = usable_rows(arc, _MOST_OBSERVATIONS.get(method, len(arc)))
    else:
        rows = _named_rows(arc, triplet)
    if len(rows) < 2 or arc.tdb_days[rows[-1]] - arc.tdb_days[rows[0]] <= SAME_INSTANT_DAYS:
        return Preliminary((), "an orbit needs observations at two different times at least")

    if method in FROM_RANGES:
        scan = RangeScan.of(arc, rows, ephemeris)
        return _ranked(method, FROM_RANGES[method](scan), scan.from_sun, ephemeris)
    if method not in FROM_CURVATURE:
        sightings = Sightings.of(arc, rows, ephemeris)
        return _ranked(method, _users_own(method, arc, rows, sightings), sightings, ephemeris)
    return _from_curvature(method, arc, rows, triplet is not None, ephemeris)


def _from_curvature(
    method: str, arc: Arc, rows: Integers, is_named: bool, ephemeris: Ephemeris
) -> Preliminary:
    """Try the triplet that the user has named, or else several chosen among the rows."""
    if is_named:
        between = rows[0] + usable_rows(arc[rows[0] : rows[2]], _MOST_OBSERVATIONS[method])
        judged = np.union1d(between, rows)
        groups = triplets = [judged.searchsorted(rows).tolist()]
        sightings = Sightings.of(arc, judged, ephemeris, middle=triplets[0][1])
    else:
        sightings = Sightings.of(arc, rows, ephemeris)
        if not (triplets := choose_triplets(sightings.days)):
            return Preliminary((), f"{method} needs observations at three different times")
        spans = [list(range(first, last + 1)) for first, _, last in triplets]
        groups = spans if method == "cauchy" else triplets
    findings = (found for part in groups for found in FROM_CURVATURE[method](sightings.take(part)))
    result = _ranked(method, findings, sightings, ephemeris)
    if result.failure and (cause := _degeneracy(sightings.take(triplets[0]))):
        return Preliminary(result.roots, cause)
    return result


def _ranked(
    method: str, findings: Iterable[Finding], sightings: Sightings, ephemeris: Ephemeris
) -> Preliminary:
    earth = ephemeris.state("earth", sightings.tdb_days) - sightings.origin
    roots = rank(method, findings, sightings, earth)
    if not roots:
        return Preliminary((), f"{method} found no orbit for these observations")
    if roots[0].state:
        return Preliminary(roots)
    [(verdict, _)] = Counter(root.verdict for root in roots).most_common(1)
    return Preliminary(roots, f"no root of {method} is admissible; most were {verdict}")


def choose_triplets(days: Floats) -> list[list[int]]:
    """Well-spaced triplets of falling span, and one that shares no observation with the widest.

    No one span suits all: days for a flyby, months beyond Neptune.
    """
    triplets = _best_within(days, SPAN_SHARES * (days[-1] - days[0]))
    if triplets and len(days) >= 6:
        others = [row for row in range(len(days)) if row not in triplets[0]]
        spare = _best_within(days[others], np.array([[math.inf]]))
        triplets[1:1] = [[others[row] for row in triplet] for triplet in spare]
    return [triplet for index, triplet in enumerate(triplets) if triplet not in triplets[:index]]


def _best_within(days: Floats, spans_days: Floats) -> list[list[int]]:
    """For each span, the triplet within it whose intervals have the greatest product."""
    last = days.searchsorted(days + (spans_days + SAME_INSTANT_DAYS), "right") - 1
    last_days = days[last]
    middle = ((days[1:] + days[:-1]) / 2).searchsorted((days + last_days) / 2)
    before, after = days[middle] - days, last_days - days[middle]
    product = before * after * (np.minimum(before, after) > SAME_INSTANT_DAYS)
    least = LEAST_SHARE * product.max()
    return [
        [first, int(middle[span, first]), int(last[span, first])]
        for span, first in enumerate(product.argmax(axis=1).tolist())
        if product[span, first] > least
    ]


def _named_rows(arc: Arc, numbers: Sequence[int]) -> Integers:
    """The rows of a user's triplet, which counts the optical observations from 1."""
    if len(numbers) != 3 or len(set(numbers)) != 3:
        raise InputError(f"A triplet is three different observations, not {list(numbers)}.")
    optical = np.flatnonzero(arc.optical)
    for number in numbers:
        if not 1 <= number <= len(optical):
            raise InputError(
                f"The triplet names observation {number}, but {arc.designation} has "
                f"optical observations 1 to {len(optical)}."
            )
    rows: Integers = optical.take(np.sort(numbers) - 1)
    if np.diff(arc.tdb_days[rows]).min() <= SAME_INSTANT_DAYS:
        raise InputError(f"Two of the observations {list(numbers)} were made at the same instant.")
    return rows


def _degeneracy(triplet: Sightings) -> str:
    """Why these three observations cannot give a distance, or nothing if they can."""
    first, middle, last = triplet.directions
    weight = min(np.linalg.norm(triplet.table[:, AXIS_1:].reshape(6, 3), axis=1))
    pole = np.cross(first, last)
    if max(np.linalg.norm(pole), np.linalg.norm(middle - first)) * weight < SIGNIFICANT_BEND:
        return "the object does not move by more than the errors of its positions"
    bend = abs(pole @ middle)
    if bend < ROUNDING or bend * weight < SIGNIFICANT_BEND * np.linalg.norm(pole):
        return "the path is a great circle within its errors, which leaves the distance open"
    return ""


def _users_own(name: str, arc: Arc, rows: Integers, sightings: Sightings) -> Iterator[Finding]:
    """Call a plug-in with a dict of columns. It gives rows of JD TDB and a heliocentric state."""
    function = load_plugin(name, PURPOSE)
    observations = {
        "jd_tdb": J2000_JD + arc.tdb_days[rows],
        "ra_deg": np.degrees(arc.ra_rad[rows]),
        "dec_deg": np.degrees(arc.dec_rad[rows]),
        "sigma_ra_cosdec_arcsec": arc.sigma_ra_cosdec_arcsec[rows],
        "sigma_dec_arcsec": arc.sigma_dec_arcsec[rows],
        "observer_au": arc.observer_au[rows] - arc.sun_au[rows],
    }
    try:
        answer = function(observations)
        answer = list(answer) if isinstance(answer, Iterator) else answer
    except Exception as error:
        raise InputError(
            f"The {PURPOSE} {name!r} raised {type(error).__name__}: {error}"
        ) from error
    for orbit in _checked_orbits(name, answer):
        days = sightings.tdb_days - (orbit[0] - J2000_JD)
        yield Finding(sightings, two_body(orbit[1:].copy(), days, sightings.gm))


def _checked_orbits(name: str, answer: object) -> Floats:
    try:
        orbits = np.array([] if answer is None else answer, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        orbits = np.full((1, 1), np.nan)
    if orbits.size and (orbits.shape[1:] != (7,) or not np.isfinite(orbits).all()):
        raise InputError(
            f"The {PURPOSE} {name!r} must return rows of seven finite numbers: the JD TDB, "
            "then x, y, z in au and vx, vy, vz in au/day, heliocentric and in the ICRF."
        )
    return orbits.reshape(-1, 7)

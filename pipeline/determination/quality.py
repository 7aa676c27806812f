"""How good a solution is: how much of the arc it explains, and how it ranks among others."""

import math
from collections.abc import Iterator

import numpy as np

from piazzi.ephemeris.arrays import Mask
from piazzi.ephemeris.constants import AU_KM, DAY_S, GM_SUN_AU3_DAY2, JULIAN_YEAR_DAYS
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.planets import calendar_date
from piazzi.pipeline.core.arc import Arc, apparition_labels, count_distinct, night_labels
from piazzi.pipeline.core.observations import Forced
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.correction.differential import Solution

# Any orbit can be put through three observations, so it must pass through more to mean anything.
_ANY_ORBIT_FITS = 3
_HOPELESS_REDUCED_CHI2 = 100.0
# With a greater relative sigma, samples check the covariance, and χ² may have no minimum.
LOOSE_SIGMA = 0.05

_MOST_DROPPED_SHARE = 0.25
# An apparition of this many nights cannot be put down to a wrong identification.
_TELLING_NIGHTS = 3
# An apparition counts as dropped when no more than this share of it is kept.
_TOKEN_SHARE = 0.25
# So many apparitions fix an orbit firmly enough that stray nights at an end are simply wrong.
_FIRM_APPARITIONS, _FIRM_NIGHTS = 3, 6
# Rejection leaves no χ² this high, unless it is off or has too few observations to spare.
_MISFIT_CHI2, _MISFIT_REDUCED_CHI2 = 25.0, 5.0
_HIGH_REDUCED_CHI2 = 1.5

# Solutions within this χ² of the best are its rivals: odds of 1 in 1,000.
RIVAL_CHI2 = 14.0
_SAME_SIGMAS = 4.0
# A rejected observation costs more than any that is kept, so nothing is gained by dropping it.
REJECTED_CHI2 = 12.0
# Parallax lets a very near orbit bend through almost any few observations, but the chance that an
# object is so near falls as the square of its distance.
_NEARBY_AU, _NEARNESS_CHI2 = 0.1, 4.0
# Three of a million known objects are interstellar, so such an orbit must earn its place.
_INTERSTELLAR_CHI2 = 25.0
# No planet has ever thrown a comet out faster than 4 km/s.
INTERSTELLAR_KM_S = 4.0
# Hardly a star in the Sun's neighbourhood passes faster than this.
_FASTEST_KM_S = 120.0


def usable(arc: Arc) -> Mask:
    """The observations that a search may rely on."""
    return arc.optical & arc.offered


def fitting(arc: Arc, solution: Solution) -> Mask:
    """The rows that the orbit passes through."""
    misfit = solution.equations.chi2 * arc.severity > _MISFIT_CHI2
    return solution.used & (~misfit | (arc.forced == Forced.IN.value))  # type: ignore[no-any-return]


def failure(arc: Arc, solution: Solution) -> str:
    """Why the solution is no orbit at all, or nothing."""
    if not solution.converged and solution.adjustment.weakest_sigma < LOOSE_SIGMA:
        return "The differential correction did not settle from any start."
    fitted = np.count_nonzero(fitting(arc, solution))
    hopeless = solution.chi2 > _HOPELESS_REDUCED_CHI2 * max(solution.freedom, 1)
    if fitted <= _ANY_ORBIT_FITS and hopeless:
        return "No orbit fits these observations; they may be of more than one object."
    return ""


def shortfall(arc: Arc, solution: Solution) -> str:
    """Why the solution is only partial, or nothing if it covers the arc."""
    return _dropped(arc, solution) or _scatter(arc, solution)


def _scatter(arc: Arc, solution: Solution) -> str:
    judged = solution.used & (arc.forced != Forced.IN.value)
    chi2 = float(solution.equations.chi2[judged].sum())
    freedom = max(solution.freedom, 1)
    if chi2 / arc.typical_tails < max(_MISFIT_CHI2, _MISFIT_REDUCED_CHI2 * freedom):
        return ""
    return (
        f"The residuals are {math.sqrt(chi2 / freedom):.0f} times their sigmas, and no observation "
        "that may be wrong could be left out."
    )


def _dropped(arc: Arc, solution: Solution) -> str:
    offered = arc.offered
    fits = fitting(arc, solution)[offered]
    if fits.all():
        return ""
    times, nights = arc.tdb_days[offered], night_labels(arc)[offered]
    apparitions = apparition_labels(times)
    for end, label, order in ("first", 0, 1), ("last", apparitions[-1], -1):
        rows = np.flatnonzero(apparitions == label)[::order]
        if apparitions[-1] and fits[rows].mean() <= _TOKEN_SHARE:
            what = f"the {end} apparition"
        elif apparitions[-1] + 1 < _FIRM_APPARITIONS:
            rows = rows[: np.argmax(nights[rows] == nights[rows[fits[rows].argmax()]])]
            what = f"the {end} nights of the arc"
        else:
            continue
        if count_distinct(nights[rows]) >= _TELLING_NIGHTS:
            dates = f"{calendar_date(times[rows].min())} to {calendar_date(times[rows].max())}"
            return f"The orbit does not fit {what}, {dates}."
    if np.mean(~fits) > _MOST_DROPPED_SHARE:
        return f"The orbit does not fit {np.sum(~fits)} of the {len(fits)} observations."
    offered_nights = count_distinct(nights)
    lost_nights = offered_nights - count_distinct(nights[fits])
    if lost_nights >= _TELLING_NIGHTS and lost_nights > _MOST_DROPPED_SHARE * offered_nights:
        return f"The orbit does not fit {lost_nights} of the {offered_nights} nights."
    return ""


def cautions(arc: Arc, solution: Solution) -> Iterator[Caution]:
    """What the fit passed over, where that does not change its outcome."""
    freedom = solution.freedom
    chance = 3 * arc.typical_tails * math.sqrt(2 * max(freedom, 0))
    if freedom > 0 and solution.chi2 > _HIGH_REDUCED_CHI2 * freedom + chance:
        yield Caution("large_residuals", {"factor": math.sqrt(solution.chi2 / freedom)})


def may_be_an_alias(arc: Arc, solution: Solution) -> bool:
    """Whether another count of revolutions may fit too.

    Some orbit joins any three distant nights, and their motions check it only weakly.
    """
    times = arc.tdb_days[solution.used]
    if times[-1] - times[0] < 2 * JULIAN_YEAR_DAYS:
        return False
    return count_distinct(night_labels(arc)[solution.used]) <= _TELLING_NIGHTS


def dropped_ends(arc: Arc, solution: Solution) -> list[str]:
    """Which of the "first" and "last" nights has no observation in the fit."""
    offered = np.flatnonzero(arc.offered)
    used = solution.used
    if used[offered[0]] and used[offered[-1]]:
        return []
    nights = night_labels(arc)
    ends = ("first", offered[0]), ("last", offered[-1])
    return [end for end, row in ends if not used[nights == nights[row]].any()]


def leaves_doubt(arc: Arc, solution: Solution) -> bool:
    """Whether another start might explain more of the arc than a solution with no shortfall."""
    if not solution.converged:
        return True
    return bool(dropped_ends(arc, solution)) and not is_firm(arc, solution)


def is_firm(arc: Arc, solution: Solution) -> bool:
    """Whether it fits so many apparitions and nights that no other orbit could."""
    # Years of unbroken coverage are as good as apparitions.
    times = arc.tdb_days[solution.used]
    years = count_distinct(((times - times[0]) / JULIAN_YEAR_DAYS).astype(int))
    apparitions = max(apparition_labels(times)[-1] + 1, years)
    nights = count_distinct(night_labels(arc)[solution.used])
    return bool(apparitions >= _FIRM_APPARITIONS and nights >= _FIRM_NIGHTS)


def misfit(arc: Arc, solution: Solution, noisiness: float = 1.0) -> float:
    """χ², with charges for the observations left out and for hugging the observer."""
    dropped = ~solution.used & arc.offered
    nearness = math.log(max(_NEARBY_AU / solution.equations.distance_au.max(), 1.0))
    charges = REJECTED_CHI2 * np.sum(arc.crowding[dropped] ** -2) + _NEARNESS_CHI2 * nearness
    return solution.chi2 / (arc.typical_tails * noisiness) + float(charges)


def excess(arc: Arc, best: Solution) -> float:
    """The factor, 1 or more, by which the best orbit's χ² exceeds what the tails allow.

    A difference in χ² then tells so much less between orbits.
    """
    return max(best.chi2 / arc.typical_tails / max(best.freedom, 1), 1.0)


def cost(arc: Arc, solution: Solution) -> float:
    """The misfit, with a charge for being interstellar."""
    interstellar = _escape_speed_km_s(solution.orbit) > INTERSTELLAR_KM_S
    return misfit(arc, solution) + _INTERSTELLAR_CHI2 * interstellar


def is_rival(arc: Arc, solution: Solution, best: Solution) -> bool:
    """Whether it fits about as well as the best. An interstellar orbit counts, though unlikely."""
    close = misfit(arc, solution) < misfit(arc, best) + RIVAL_CHI2 * excess(arc, best)
    return close and is_conceivable(solution) and solution.converged


def is_conceivable(solution: Solution) -> bool:
    return _escape_speed_km_s(solution.orbit) < _FASTEST_KM_S


def _escape_speed_km_s(orbit: Orbit) -> float:
    """The speed left far from the Sun; zero for a bound orbit."""
    x, y, z, *velocity = orbit.state.vector.tolist()
    squared = math.hypot(*velocity) ** 2 - 2 * GM_SUN_AU3_DAY2 / math.hypot(x, y, z)
    return math.sqrt(max(squared, 0.0)) * AU_KM / DAY_S


def same_orbit(first: Solution, second: Solution) -> bool:
    """Whether each lies within a few sigma of the other, along the other's weakest axis."""
    try:
        return (
            _sigmas_from(first, second.orbit) < _SAME_SIGMAS
            and _sigmas_from(second, first.orbit) < _SAME_SIGMAS
        )
    except PropagationError:
        return False


def _sigmas_from(solution: Solution, other: Orbit) -> float:
    # The stiff axes are passed over: a valley of χ² curves away from them within a sigma.
    state, adjustment = solution.orbit.state, solution.adjustment
    apart = (other.at(state.tdb_days).state.vector - state.vector) / adjustment.scales[:6]
    return math.sqrt(apart @ apart) / adjustment.weakest_sigma

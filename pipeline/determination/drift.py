"""The choice of an asteroid's non-gravitational terms, after Fenucci et al. 2024.

The Yarkovsky effect is A2, and the pressure of sunlight A1. A term is adopted if it is
significant, plausible for the body's size, and does not rest on one night.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.drift import expected_au_per_day2
from piazzi.pipeline.core.settings import FitSettings
from piazzi.pipeline.correction.differential import Solution
from piazzi.pipeline.correction.iteration import Budget
from piazzi.pipeline.determination.nongrav import (
    Choice,
    Estimate,
    estimate_terms,
    excess_variance,
    full_solution,
    gain_without_a_night,
    is_telling,
    linear_gain_chi2,
    linear_solution,
    terms_caution,
)
from piazzi.pipeline.determination.quality import dropped_ends, shortfall
from piazzi.pipeline.measurement.photometry import assumed_magnitude

_SIGNIFICANT_SIGMAS = 3.0
# Rejection may trim a drift's signal, but not to below this while both ends of the arc are kept.
_HINT_CHI2 = 2.0
# The best night of a true detection may well hold a third of its signal-to-noise ratio.
_SIGMAS_WITHOUT_A_NIGHT = 2.0
# A bright surface means a smaller body than H suggests, and a rubble pile a lighter one.
_PLAUSIBLE_FACTOR = 4.0
# Under about 50 m. The pressure of sunlight has been seen in the astrometry of no larger body.
_VERY_SMALL_H = 24.0

# What may push a body that sunlight alone does not explain, the simplest first.
_OTHER_FORCES = (("A2",), ("A1", "A2"), ("A1", "A2", "A3"))
# Old plates and catalogues can feign five sigma, but not a drift that is this share of all the χ².
_PLAIN_CHI2, _PLAIN_SHARE_OF_CHI2 = 25.0, 0.25
# The reduced χ² that it may leave. More means another cause, such as one pull by a perturber.
_WORST_FIT = 2.0
# Four times 1I/'Oumuamua's. More is a wrong orbit or a wrong identification, and no force.
_STRONGEST_AU_PER_DAY2 = 1e-6


def choose_drift(arc: Arc, bare: Solution, settings: FitSettings, budget: Budget) -> Choice:
    """Sunlight's terms where they pass every test, and any others only if gravity plainly fails."""
    magnitude = bare.orbit.magnitude
    h = magnitude.h if magnitude else assumed_magnitude(arc, bare.equations.target[:, :3])
    terms = settings.choosable(("A1", "A2") if h > _VERY_SMALL_H else ("A2",))
    # Radar is sharp enough to feel the pressure of sunlight on a larger body too.
    felt = terms if arc.optical.all() else settings.choosable(("A1", "A2"))
    expected = {term: expected_au_per_day2(term, h) for term in felt}
    if not terms or not is_telling(arc):
        return Choice(bare, expected)

    keeps_its_ends = not dropped_ends(arc, bare)
    fails = bool(shortfall(arc, bare))
    if keeps_its_ends and not fails and linear_gain_chi2(arc, bare, terms) < _HINT_CHI2:
        return Choice(bare, expected)

    candidates = {term: expected[term] for term in terms}
    adopted, doubts = None, []
    for solution, weakest in _eliminations(arc, bare, candidates, fails, settings, budget):
        estimate = estimate_terms(solution)
        if weakest is None:
            gains = (gain_without_a_night(arc, solution, (term,)) for term in estimate.terms)
            if min(gains) > _SIGMAS_WITHOUT_A_NIGHT**2:
                adopted = solution
            else:
                doubts = [terms_caution("drift_rests_on_a_night", solution)]
        elif estimate.gain_chi2 > _PLAIN_CHI2:
            fails |= estimate.gain_chi2 > _PLAIN_SHARE_OF_CHI2 * bare.chi2
            doubts = [terms_caution("drift_implausible", solution)]

    best = adopted or bare
    fails = bool(shortfall(arc, adopted)) if adopted else fails
    if fails and (forced := _other_force(arc, best, settings, budget)):
        caution = terms_caution("drift_too_large", forced, expected=expected_au_per_day2("A2", h))
        return Choice(forced, {}, (caution,), is_decisive=True)
    if adopted is None:
        return Choice(bare, expected, tuple(doubts))
    others = {term: size for term, size in expected.items() if term not in adopted.orbit.free}
    return Choice(adopted, others, (terms_caution("nongrav_chosen", adopted),))


def _eliminations(
    arc: Arc,
    bare: Solution,
    expected: dict[str, float],
    is_partial: bool,
    settings: FitSettings,
    budget: Budget,
) -> Iterator[tuple[Solution, str | None]]:
    """Fit all the terms, then all but the weakest, and so on until none is weak or none is left."""
    terms = tuple(expected)
    while terms:
        orbit = replace(bare.orbit, free=terms)
        # An orbit that leaves out part of the arc is too far off for linear equations to judge.
        solution = None if is_partial else linear_solution(arc, orbit, settings.rejection, bare)
        if not solution or not _weakest_term(estimate_terms(solution), expected):
            solution = full_solution(arc, orbit, settings.rejection, budget)
        if solution is None:
            return
        weakest = _weakest_term(estimate_terms(solution), expected)
        yield solution, weakest
        terms = tuple(term for term in terms if term != weakest) if weakest else ()


def _weakest_term(estimate: Estimate, expected: dict[str, float]) -> str | None:
    """Of the terms that fail, one that the arc is too short to show, or the least significant."""
    failing = []
    for term, value, sigma in zip(estimate.terms, estimate.values, estimate.sigmas, strict=True):
        size = value if term == "A1" else abs(value)  # Sunlight never pulls.
        least, most = _SIGNIFICANT_SIGMAS * sigma, _PLAUSIBLE_FACTOR * expected[term]
        if not least <= size <= most:
            failing.append((least <= most, abs(value) / sigma, term))
    return min(failing)[-1] if failing else None


def _other_force(
    arc: Arc, best: Solution, settings: FitSettings, budget: Budget
) -> Solution | None:
    """The fewest terms, of whatever size, with which the orbit fits the whole arc."""
    for terms in dict.fromkeys(map(settings.choosable, _OTHER_FORCES)):
        if not set(terms) >= set(best.orbit.free) or not terms:
            continue
        orbit = replace(best.orbit, free=terms)
        solution = full_solution(arc, orbit, settings.rejection, budget)
        if not solution or shortfall(arc, solution) or excess_variance(solution) > _WORST_FIT:
            continue
        is_possible = np.abs(estimate_terms(solution).values).max() < _STRONGEST_AU_PER_DAY2
        if is_possible and gain_without_a_night(arc, solution) > _PLAIN_CHI2:
            return solution
    return None

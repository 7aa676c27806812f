"""From the best solution to the result: its epoch, its samples, its outcome and its warnings."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.propagation import without_self
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Fit, FitResiduals, Outcome
from piazzi.pipeline.core.orbit import NOTABLE_FRACTION, Orbit
from piazzi.pipeline.core.settings import Correction
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.correction.adjustment import Adjustment
from piazzi.pipeline.correction.chosen_elements import correct_in_elements
from piazzi.pipeline.correction.differential import Solution, natural_scales, with_covariance
from piazzi.pipeline.correction.iteration import Budget
from piazzi.pipeline.determination.constrained import constrain
from piazzi.pipeline.determination.nights import Account, Nights, night_cautions, unchecked_nights
from piazzi.pipeline.determination.nongrav import Choice, allow_for
from piazzi.pipeline.determination.quality import (
    LOOSE_SIGMA,
    cautions,
    failure,
    may_be_an_alias,
    shortfall,
    usable,
)
from piazzi.pipeline.determination.uncertainty import (
    draw_samples,
    nonlinearity,
    representative,
    strays,
    with_cloud,
)
from piazzi.pipeline.measurement.equations import equations_along, path_to_fit
from piazzi.pipeline.measurement.photometry import absolute_magnitude
from piazzi.pipeline.preliminary.revolutions import is_sparse

# With a greater relative sigma, four sigma reach the observer, and χ² has its shape only by luck.
_UNKNOWN_SIGMA = 0.25
# Short enough to leave a sample where it is in the cloud while its residuals are tidied.
_POLISH_LENGTH = 0.01
# As far as anything in orbit about the Sun comes in that time, at 72 km/s.
_HALF_A_DAY_AU = 0.021
_CONFLICT_CHI2 = 25.0
_UNFIXED = "The arc alone does not fix the orbit, which rests on the constraints."


def judge(nights: Nights, accounts: list[Account], forces: Choice) -> Fit:
    """The result of a search that found at least one solution."""
    arc, search, others = nights.arc, accounts[0].search, accounts[1:]
    correction = search.settings.correction
    solution, rivals, partial = search.solutions[0], search.rivals(), search.shortfall
    if cause := failure(arc, solution):
        reduced_chi2 = _reduced_chi2(solution, Correction())
        return Fit(arc, Outcome.DIVERGED, cause, chi2=solution.chi2, reduced_chi2=reduced_chi2)

    solution = at_default_epoch(arc, solution)
    loose, solution = _with_doubts(arc, solution, rivals, search.is_chosen)
    if others:
        loose = f"{len(accounts)} distinct orbits fit, according to which night is wrong, if any."
        partial, solution = "", _covering(arc, solution, accounts)
    elif search.arc is not arc:
        partial = partial or shortfall(arc, solution)
    if loose or solution is not forces.solution or solution.orbit.magnitude is None:
        solution = with_magnitude(arc, solution)
    magnitude = solution.orbit.magnitude

    warnings = [*night_cautions(nights, solution, accounts, bool(partial))]
    warnings += [*cautions(arc, solution), *forces.warnings]
    if not (loose or partial):
        warnings += unchecked_nights(nights, solution)

    epoch_days = None if correction.epoch_jd_tdb is None else correction.epoch_jd_tdb - J2000_JD
    if not correction.is_plain:
        free_chi2 = solution.chi2
        solution = _in_chosen_elements(arc, solution, correction, epoch_days, search.budget)
        if correction.constrained and solution.orbit.samples:
            count = len(solution.orbit.alternatives) + 1
            loose = f"{count} distinct orbits fit about equally well." if count > 1 else _UNFIXED
        if (rise := solution.chi2 - free_chi2) >= _CONFLICT_CHI2:
            if correction.constrained:
                conflict = f"The observations contradict the constraints: χ² rose by {rise:.0f}."
                partial = f"{partial} {conflict}".strip()
            else:
                figures = {"solver": correction.solver, "rise_chi2": rise}
                warnings.append(Caution("not_least_squares", figures))

    orbit = allow_for(arc, solution, forces, correction.constrained)
    chosen = () if search.settings.asked_terms else solution.orbit.free
    orbit = replace(orbit, magnitude=magnitude, chosen=chosen)
    if epoch_days is not None:
        orbit = _at_chosen_epoch(orbit, epoch_days, warnings)
    return Fit(
        arc,
        Outcome.PARTIAL if partial else Outcome.UNDERDETERMINED if loose else Outcome.CONVERGED,
        f"{partial} {loose}".strip(),
        orbit,
        _residuals(arc, solution),
        warnings=tuple(warnings),
        chi2=solution.chi2,
        reduced_chi2=_reduced_chi2(solution, correction),
    )


def _residuals(arc: Arc, solution: Solution) -> FitResiduals:
    """A row that went out with its whole night was judged by its miss from the others' orbit."""
    report = solution.equations.report(solution.used, solution.rejections)
    with_night = np.isnan(report.rejection_chi2) & arc.offered & ~solution.used
    np.copyto(report.rejection_chi2, report.chi2 * arc.severity, where=with_night)
    return report


def with_magnitude(arc: Arc, solution: Solution) -> Solution:
    magnitude = absolute_magnitude(arc, solution.equations.target[:, :3], solution.used)
    if magnitude == solution.orbit.magnitude:
        return solution
    return replace(solution, orbit=replace(solution.orbit, magnitude=magnitude))


def _reduced_chi2(solution: Solution, correction: Correction) -> float | None:
    freedom = solution.freedom + len(correction.fixed) + len(correction.priors)
    return solution.chi2 / freedom if freedom > 0 else None


def _looseness(arc: Arc, solution: Solution, rivals: list[Solution]) -> str:
    if rivals:
        return f"{len(rivals) + 1} distinct orbits fit about equally well."
    if solution.freedom <= 0:
        return "There are no more equations than unknowns, so nothing checks the orbit."
    if may_be_an_alias(arc, solution):
        return "So few nights, years apart, may also be fitted with another number of revolutions."
    if not solution.converged:
        return "The arc does not fix the orbit: χ² has no clear minimum."
    if solution.adjustment.weakest_sigma > _UNKNOWN_SIGMA:
        return "The arc does not fix the orbit: orbits at very different distances fit it."
    return nonlinearity(arc, solution)


def at_default_epoch(arc: Arc, solution: Solution) -> Solution:
    """The 0h TDB nearest the weighted middle of the arc, or one before any impact."""
    rows = usable(arc)
    weights = (arc.sigma_dec_arcsec[rows] * arc.design_factor[rows]) ** -2
    midnight = np.floor(weights @ arc.tdb_days[rows] / weights.sum()) + 0.5
    if midnight > arc.tdb_days[-1] and _may_arrive_by_midnight(arc, solution):
        midnight -= 1
    orbit = solution.orbit
    if orbit.state.tdb_days == midnight and orbit.model is _without_self(orbit.model, orbit.state):
        return solution
    for tdb_days in (midnight, midnight - 1, midnight + 1):
        if states := orbit.carry((orbit.state,), float(tdb_days)):
            with suppress(PropagationError):
                return _formed_at(arc, solution, states[0], is_same_orbit=True)
    return solution


def _may_arrive_by_midnight(arc: Arc, solution: Solution) -> bool:
    is_near = math.dist(solution.equations.target[-1, :3], arc.observer_au[-1]) < _HALF_A_DAY_AU
    return is_near or solution.adjustment.weakest_sigma > LOOSE_SIGMA


def _at_chosen_epoch(orbit: Orbit, tdb_days: float, warnings: list[Caution]) -> Orbit:
    """Samples that hit on the way are left behind, where no search for an impact can see them."""
    moved = orbit.at(tdb_days)
    count, lost = len(orbit.samples), len(orbit.samples) - len(moved.samples)
    if lost and lost >= NOTABLE_FRACTION * count and tdb_days > orbit.state.tdb_days:
        cause = f"{lost} of {count} likely orbits end before the epoch that was asked for."
        warnings.insert(0, Caution("impact_search_failed", {"cause": cause}))
    return moved


def _without_self(model: ForceModel, state: State) -> ForceModel:
    return without_self(model, state, load_ephemeris(model.kernels))


def _formed_at(arc: Arc, solution: Solution, state: State, is_same_orbit: bool = False) -> Solution:
    """The solution at another state, with new equations, so that its residuals are that orbit's.

    If the state is only the same orbit at another epoch, the path in hand may spare an integration.
    """
    orbit = replace(solution.orbit, state=state, model=_without_self(solution.orbit.model, state))
    path, shift = solution.equations.path, solution.equations.shift
    if path and is_same_orbit and path.model is orbit.model:
        path = path.restarted(np.zeros(6) if shift is None else shift, state.tdb_days)
    else:
        path = None
    path = path or path_to_fit(orbit, arc.tdb_days[0], arc.tdb_days[-1])
    equations = equations_along(arc, orbit, path).narrowed(orbit.unknowns)
    scales = natural_scales(arc, orbit, equations)
    adjustment = Adjustment(equations.whitened(solution.weights), scales)
    solution = replace(solution, orbit=orbit, equations=equations, adjustment=adjustment)
    return with_covariance(solution)


def _with_doubts(
    arc: Arc, solution: Solution, rivals: list[Solution], is_chosen: bool
) -> tuple[str, Solution]:
    """Why the arc does not fix the orbit, if it does not, and the solution with its samples."""
    loose = _looseness(arc, solution, rivals)
    if not loose and solution.adjustment.weakest_sigma < LOOSE_SIGMA:
        return "", solution
    samples = draw_samples(arc, [solution, *rivals])
    states = tuple(rival.orbit.state for rival in rivals)
    if not loose:
        # One sigma says little of what lies beyond when it is a good part of the distance.
        states = strays(arc, solution, samples)
        if not states:
            return "", solution
        loose = "The arc does not fix the orbit: others fit that lie far outside its covariance."
    # Between two counts of revolutions there is no middle.
    stands = (is_chosen and solution.converged) or is_sparse(arc)
    middle = None if stands else representative(solution, samples)
    if middle:
        with suppress(PropagationError):
            rough = _formed_at(arc, solution, middle)
            polish = rough.adjustment.correction(_POLISH_LENGTH)
            polished = _formed_at(arc, solution, rough.orbit.shifted(polish).state)
            solution = min(rough, polished, key=lambda each: each.chi2)
    alternatives = solution.orbit.carry(states, solution.orbit.state.tdb_days)
    return loose, replace(solution, orbit=with_cloud(solution.orbit, samples, alternatives))


def _covering(arc: Arc, solution: Solution, accounts: list[Account]) -> Solution:
    """With an equal share of samples from each account, as nothing says which slip is likelier."""
    samples: list[State] = []
    orbit, rivals = solution.orbit, []
    for account in accounts:
        solutions = [at_default_epoch(arc, account.solution), *account.search.rivals()]
        samples += draw_samples(account.search.arc, solutions)[:: len(accounts)]
        rivals += [each.orbit.state for each in solutions]
    clouds = (orbit.carry(tuple(states), orbit.state.tdb_days) for states in (samples, rivals[1:]))
    return replace(solution, orbit=with_cloud(orbit, *clouds))


def _in_chosen_elements(
    arc: Arc, solution: Solution, correction: Correction, epoch_days: float | None, budget: Budget
) -> Solution:
    """Fixed values and priors hold at the epoch that is reported."""
    if correction.constrained:
        if epoch_days is not None:
            moved = solution.orbit.at(epoch_days)
            solution = replace(_formed_at(arc, solution, moved.state), orbit=moved)
        return constrain(arc, solution, correction, budget)
    chosen = correct_in_elements(arc, solution, correction, budget)
    samples, rivals = solution.orbit.samples, solution.orbit.alternatives
    return replace(chosen, orbit=with_cloud(chosen.orbit, samples, rivals))

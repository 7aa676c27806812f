"""One object, from its observations to the result: the search, the forces, then the outcome."""

from dataclasses import replace

import numpy as np

from piazzi.ephemeris.model import NONGRAV_LAWS, ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.arc import Arc, count_distinct
from piazzi.pipeline.core.designations import is_comet
from piazzi.pipeline.core.fit import Fit, Outcome, Preliminary, Root
from piazzi.pipeline.core.identity import without_observed
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import FitSettings
from piazzi.pipeline.core.warnings import cause_of
from piazzi.pipeline.correction.differential import Solution
from piazzi.pipeline.correction.iteration import Budget, OverBudgetError
from piazzi.pipeline.determination.drift import choose_drift
from piazzi.pipeline.determination.nights import Nights, accounts_of, implausibility
from piazzi.pipeline.determination.nongrav import Choice, terms_caution
from piazzi.pipeline.determination.outcome import at_default_epoch, judge, with_magnitude
from piazzi.pipeline.determination.outgassing import (
    choose_outgassing,
    is_comet_like,
    is_likely_a_comet,
)
from piazzi.pipeline.determination.plausibility import satellite_caution
from piazzi.pipeline.determination.quality import dropped_ends, shortfall, usable
from piazzi.pipeline.determination.search import Search, starting_window
from piazzi.pipeline.preliminary.methods import preliminary_orbits

_FEWEST_TIMES = 3
_NOT_ABOUT_THE_SUN = "No orbit about the Sun fits these observations."


def find_preliminary(arc: Arc, settings: FitSettings) -> Preliminary:
    """The roots of the chosen method, on the best-observed part of the arc. Never raises."""
    if too_few := _too_few(arc):
        return Preliminary((), too_few)
    method, triplet = settings.preliminary.method, settings.preliminary.triplet
    try:
        with np.errstate(all="ignore"):
            part = arc if triplet else arc[starting_window(arc, settings)]
            return preliminary_orbits(part, method, load_ephemeris(settings.model.kernels), triplet)
    except Exception as error:
        return Preliminary((), cause_of(error, f"Fitting {arc.designation} failed"), Outcome.ERROR)


def orbit_of_root(arc: Arc, root: Root, settings: FitSettings) -> Orbit:
    """A root that was kept, under the forces of the fit."""
    assert root.state is not None
    return Orbit(arc.designation, root.state, _model(arc, settings))


def correct_orbit(
    arc: Arc, preliminary: Preliminary | None, settings: FitSettings, start: Orbit | None = None
) -> Fit:
    """Everything after the preliminary orbit. Any failure becomes this object's outcome."""
    if preliminary and preliminary.fault:
        return Fit(arc, preliminary.fault, preliminary.failure)
    if too_few := _too_few(arc):
        return Fit(arc, Outcome.TOO_FEW_OBSERVATIONS, too_few)
    settings = settings.with_constrained_terms()
    budget = Budget(settings.budget.max_integrations, settings.budget.max_seconds)
    blank = Orbit(
        arc.designation, State(0.0, np.zeros(6)), _model(arc, settings), settings.asked_terms
    )
    search = Search(arc, blank, settings, budget)
    try:
        with np.errstate(all="ignore"):
            fit = _determine(search, preliminary, start)
            if satellite := satellite_caution(fit, load_ephemeris(settings.model.kernels)):
                message = _NOT_ABOUT_THE_SUN if fit.outcome == Outcome.DIVERGED else fit.message
                fit = replace(fit, message=message, warnings=(satellite, *fit.warnings))
    except Exception as error:
        fit = Fit(arc, Outcome.ERROR, cause_of(error, f"Fitting {arc.designation} failed"))
    roots = search.roots or (preliminary.roots if preliminary else ())
    return replace(fit, roots=tuple(roots), history=tuple(budget.history))


def _determine(search: Search, preliminary: Preliminary | None, start: Orbit | None) -> Fit:
    arc, settings, spent = search.arc, search.settings, None
    try:
        if start is None or not search.from_orbit(start):
            preliminary = preliminary or find_preliminary(arc, settings)
            if preliminary.fault:
                return Fit(arc, preliminary.fault, preliminary.failure)
            (search.from_chosen if preliminary.chosen else search.from_scratch)(preliminary)
    except OverBudgetError as error:
        # A search cut short may have missed a rival. A partial orbit claims nothing, so it stands,
        # and the rivals of one that drops an end of the arc are sought night by night.
        chi2 = search.solutions[0].chi2 if search.solutions else None
        spent = Fit(arc, Outcome.OVER_BUDGET, str(error), chi2=chi2)
        if not search.solutions or not (search.shortfall or dropped_ends(arc, search.solutions[0])):
            return spent
    # The forces come first, since a night that shows a missing one is not wrong.
    forces, nights = _choose_forces(search) if search.solutions else None, Nights(arc)
    if accounts := accounts_of(search, nights):
        best = accounts[0]
        if forces is None or not (best.search is search or best.solution.orbit.free):
            forces = _choose_forces(best.search)
        fit = judge(nights, accounts, forces)
        if spent and fit.outcome == Outcome.DIVERGED:  # Only a whole search can say that.
            return spent
        return replace(fit, warnings=(*implausibility(search, nights, accounts), *fit.warnings))
    if any(root.state for root in search.roots):
        return Fit(arc, Outcome.DIVERGED, "No preliminary orbit could be corrected.")
    causes = "; ".join(dict.fromkeys(search.failures))
    return Fit(arc, Outcome.NO_PRELIMINARY_ORBIT, f"No method found a start: {causes}.")


def _too_few(arc: Arc) -> str:
    count = count_distinct(arc.tdb_days[usable(arc)])
    if count >= _FEWEST_TIMES:
        return ""
    return f"An orbit needs observations at {_FEWEST_TIMES} different times, and there are {count}."


def _model(arc: Arc, settings: FitSettings) -> ForceModel:
    law = settings.nongrav_law
    if law == "auto":
        law = "comet" if is_comet(arc.designation) else "inverse-square"
    model = without_observed(settings.model, arc)
    return replace(model, nongrav_law=NONGRAV_LAWS[law] if isinstance(law, str) else law)


def _choose_forces(search: Search) -> Choice:
    """Under `auto`, put the terms that the arc calls for into the search's best solution.

    Under `none` they are only advised, and so the advice is known to work.
    """
    arc, settings, bare = search.arc, search.settings, search.solutions[0]
    if settings.asked_terms:
        return Choice(bare, {})
    bare = search.solutions[0] = with_magnitude(arc, at_default_epoch(arc, bare))
    # A search that gravity cannot end may have used up its own budget.
    budget = Budget()
    choice = _best_forces(arc, bare, settings, budget)
    is_faint = choice.solution.orbit.free and not (choice.is_decisive or search.shortfall)
    if is_faint and search.rivals():
        return Choice(bare, {})  # A faint force is no ground for choosing among rival orbits.
    if not choice.solution.orbit.free:
        if settings.nongrav != "auto":
            return Choice(bare, {})
        search.solutions[0] = choice.solution  # It has the law of the terms that are allowed for.
        return choice
    if settings.nongrav == "auto":
        search.solutions, search.shortfall = [choice.solution], shortfall(arc, choice.solution)
        search.budget.history += budget.history
        return choice
    if choice.is_decisive:
        search.shortfall = search.shortfall or "Gravity alone does not fit the arc."
    if shortfall(arc, choice.solution):
        return Choice(bare, {})
    needs_law = choice.solution.orbit.model.nongrav_law != bare.orbit.model.nongrav_law
    advice = terms_caution("nongrav_needed", choice.solution, needs_law=needs_law)
    return Choice(bare, {}, (advice,))


def _best_forces(arc: Arc, bare: Solution, settings: FitSettings, budget: Budget) -> Choice:
    """A comet's or an asteroid's. Where it could be either, outgassing must be plain."""
    if is_likely_a_comet(bare.orbit):
        return choose_outgassing(arc, bare, settings, budget)
    drift = choose_drift(arc, bare, settings, budget)
    is_sunlight = drift.solution.orbit.free and not drift.is_decisive
    if is_sunlight or not is_comet_like(bare.orbit):
        return drift
    outgassing = choose_outgassing(arc, bare, settings, budget)
    return outgassing if outgassing.is_decisive else drift

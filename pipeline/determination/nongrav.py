"""Non-gravitational terms: what the observations say of them, and how an orbit takes them in.

`drift` chooses an asteroid's terms with these tools, and `outgassing` a comet's.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.errors import PiazziError, PropagationError
from piazzi.ephemeris.model import ForceModel, law_name, parameter_scale
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.arc import Arc, night_labels
from piazzi.pipeline.core.fit import Fit
from piazzi.pipeline.core.orbit import Orbit, Undetected
from piazzi.pipeline.core.settings import Rejection
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.correction.adjustment import Adjustment, soft_weights
from piazzi.pipeline.correction.differential import (
    Solution,
    checked_equations,
    correct,
    natural_scales,
    refit,
)
from piazzi.pipeline.correction.iteration import Budget
from piazzi.pipeline.correction.outliers import reject_outliers, select
from piazzi.pipeline.measurement.equations import Equations, linearize

# That of a 3-sigma detection of one term.
NEEDED_BELOW_PROBABILITY = 0.0027
# Ten sigma, for a force that has nothing but the residuals to speak for it.
DECISIVE_CHI2 = 100.0
_SHORTEST_TELLING_DAYS, _FEWEST_TELLING_NIGHTS = 30.0, 6
# Keeps the fit without a night defined where that night alone fixes part of the orbit.
_LEAST_WEIGHT_LEFT = 1e-9
# An estimate with this many times the prior's sigma says nothing.
_UNINFORMATIVE = 100.0


class Choice(NamedTuple):
    """The forces that an object's observations call for."""

    solution: Solution
    """With the adopted terms free. It is the one that was given, if there are none."""
    prior_sigmas: Mapping[str, float]
    """For each term that was not adopted but may be there, how large it may be."""
    warnings: tuple[Caution, ...] = ()
    is_decisive: bool = False
    """Whether an orbit without the adopted terms is wrong even within its own arc."""
    distrust: float = 1.0
    """The factor on the observations' sigmas when they narrow those priors."""


class Estimate(NamedTuple):
    """The free terms of an orbit, from one set of linear equations."""

    terms: tuple[str, ...]
    values: Floats
    covariance: Floats
    """Scaled up if the residuals say that their sigmas are too small, and never down."""

    @property
    def sigmas(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @property
    def gain_chi2(self) -> float:
        """How much worse the same observations fit with all the terms at zero."""
        return float(_squared_sigmas(self.values, self.covariance))


def _squared_sigmas(values: Floats, covariance: Floats) -> Floats:
    sigmas = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1))
    scores, correlation = values / sigmas, covariance / sigmas[..., None] / sigmas[..., None, :]
    weighted = np.vecdot(np.linalg.pinv(correlation), scores[..., None, :])
    return np.asarray(np.vecdot(scores, weighted))


def is_telling(arc: Arc) -> bool:
    """Whether the arc is long and full enough to tell a force from a bad night."""
    if arc.tdb_days[-1] - arc.tdb_days[0] < _SHORTEST_TELLING_DAYS:
        return False
    return bool(night_labels(arc)[-1] + 1 >= _FEWEST_TELLING_NIGHTS)


def linear_solution(
    arc: Arc, orbit: Orbit, rejection: Rejection, bare: Solution | None = None
) -> Solution | None:
    """The equations at an orbit with more terms free, taking back the rows that these explain.

    It costs one integration at most, and the orbit is not corrected.
    """
    try:
        equations = _equations(arc, orbit, bare)
    except PropagationError:
        return None
    scales = natural_scales(arc, orbit, equations)
    weights = select(arc, equations, scales, rejection)[0].astype(float)
    adjustment = Adjustment(equations.whitened(weights), scales)
    return Solution(orbit, equations, weights, adjustment, converged=False)


def _equations(arc: Arc, orbit: Orbit, bare: Solution | None) -> Equations:
    """The equations at `orbit`, with no new integration if the last one or `bare`'s will serve.

    `bare` must have the same state, and fewer terms free. Its path may have a spare column.
    """
    wider = bare.equations.wider if bare else None
    path = wider.path if wider else None
    if wider and path and path.parameters == orbit.free and path.model == orbit.model:
        return wider
    return _latest_equations(arc, orbit.designation, orbit.state, orbit.model, orbit.free)


@lru_cache(maxsize=1)
def _latest_equations(
    arc: Arc, designation: str, state: State, model: ForceModel, free: tuple[str, ...]
) -> Equations:
    return linearize(arc, Orbit(designation, state, model, free))


def linear_gain_chi2(arc: Arc, solution: Solution, terms: tuple[str, ...]) -> float:
    """Quickly, what freeing the terms would gain on the observations in use."""
    equations = _equations(arc, replace(solution.orbit, free=terms), solution)
    scales = np.append(solution.adjustment.scales[:6], list(map(parameter_scale, terms)))
    return Adjustment(equations.whitened(solution.weights), scales).correction_sigmas ** 2


def full_solution(arc: Arc, orbit: Orbit, rejection: Rejection, budget: Budget) -> Solution | None:
    """The fit of the whole arc from an orbit with more terms free. None if it does not settle."""
    try:
        equations = checked_equations(arc, orbit, budget)
        weights = arc.offered * soft_weights(equations.chi2)
        rough = correct(arc, orbit, weights, budget, "parameters", equations, rough=True)
        solution = reject_outliers(arc, rough.orbit, rejection, budget, rough.equations)
    except PropagationError:
        return None
    return solution if solution.converged else None


def estimate_terms(solution: Solution) -> Estimate:
    orbit, adjustment = solution.orbit, solution.adjustment
    values = adjustment.correction()[6:] + [orbit.model.parameter(term) for term in orbit.free]
    return Estimate(orbit.free, values, adjustment.covariance[6:, 6:] * excess_variance(solution))


def excess_variance(solution: Solution) -> float:
    """The reduced χ² that the correction would leave, or 1 if that is less."""
    chi2 = solution.chi2 - solution.adjustment.correction_sigmas**2
    return max(chi2 / max(solution.freedom, 1), 1.0)


def gain_without_a_night(arc: Arc, solution: Solution, terms: tuple[str, ...] = ()) -> float:
    """The least `gain_chi2`, of these terms or all, that is left when any one night is taken out.

    In units of the fit's principal axes the normal matrix is 1, so each night's share is simply
    taken from that (Cook & Weisberg 1982, section 3.6).
    """
    adjustment, used = solution.adjustment, solution.used
    axes, partials = adjustment.sigma_axes, solution.whitened[used, :, :-1]
    residuals = solution.whitened[used, :, -1] - partials @ adjustment.correction()
    rows = partials @ axes
    _, nights = np.unique(night_labels(arc)[used], return_inverse=True)
    shares = np.zeros((nights.max() + 1, len(axes), len(axes)))
    pulls = np.zeros(shares.shape[:2])
    np.add.at(shares, nights, rows.mT @ rows)
    np.add.at(pulls, nights, np.einsum("ri,rij->rj", residuals, rows))
    free = solution.orbit.free
    judged = [free.index(term) for term in terms or free]
    of_terms = axes[6:][judged]
    response = of_terms @ np.linalg.inv((1 + _LEAST_WEIGHT_LEFT) * np.eye(len(axes)) - shares)
    values = estimate_terms(solution).values[judged] - np.vecdot(response, pulls[:, None])
    gains = _squared_sigmas(values, response @ of_terms.T)
    return float(gains.min()) / excess_variance(solution)


def terms_caution(code: str, solution: Solution, **figures: object) -> Caution:
    """A warning that names the free terms of a solution, with their values and their law."""
    estimate = estimate_terms(solution)
    terms, values, sigmas = estimate.terms, estimate.values.tolist(), estimate.sigmas.tolist()
    own = {
        "terms": ",".join(terms),
        "estimates": list(zip(terms, values, sigmas, strict=True)),
        "law": law_name(solution.orbit.model.nongrav_law),
        "gain_chi2": estimate.gain_chi2,
    }
    return Caution(code, own | figures)


def allow_for(arc: Arc, solution: Solution, forces: Choice, is_constrained: bool) -> Orbit:
    """The solution's orbit, with a covariance that also holds the terms that were not detected.

    They are consider parameters (Tapley, Schutz & Born 2004, chapter 6). Were the terms c, the
    fit would have absorbed what it could, and the true orbit would lie S c from it. So the
    covariance gains S C Sᵀ, and S C between the orbit and the terms. The observations narrow the
    prior: C is the mean of c cᵀ after them, about zero since the orbit keeps the terms at zero.
    """
    orbit, terms = solution.orbit, tuple(forces.prior_sigmas)
    if not terms or orbit.covariance is None or orbit.samples:
        return orbit
    priors, size = np.array(list(forces.prior_sigmas.values())), len(orbit.covariance)
    widened = replace(orbit, free=orbit.free + terms)
    whitened = _equations(arc, widened, solution).whitened(solution.weights)
    rows = whitened.reshape(-1, size + len(terms) + 1)
    own, by_terms, residuals = rows[:, :size], rows[:, size:-1] * priors, rows[:, -1]

    if is_constrained:
        shift = -orbit.covariance @ (own.T @ by_terms)
    else:
        axes = solution.adjustment.sigma_axes
        shift = -axes @ ((own @ axes).T @ by_terms)
    unabsorbed = by_terms + own @ shift
    weight, pull = unabsorbed.T @ unabsorbed, unabsorbed.T @ residuals
    identity = np.eye(len(terms))
    trusting, posterior = np.linalg.inv([weight + identity, weight / forces.distrust**2 + identity])
    mean = trusting @ pull

    response = np.concatenate([shift, identity * priors])
    allowance = response @ (posterior + mean[:, None] * mean) @ response.T
    covariance = (allowance + allowance.T) / 2
    covariance[:size, :size] += orbit.covariance
    undetected = map(_undetected, terms, priors.tolist(), weight.diagonal().tolist(), pull.tolist())
    return replace(widened, covariance=covariance, undetected=tuple(undetected))


def _undetected(term: str, prior_sigma: float, weight: float, pull: float) -> Undetected:
    """`weight` and `pull` are the term's normal equation, in units of its prior."""
    if weight < _UNINFORMATIVE**-2:
        return Undetected(term, prior_sigma)
    return Undetected(term, prior_sigma, prior_sigma * pull / weight, prior_sigma / weight**0.5)


class TermsTest(NamedTuple):
    terms: tuple[str, ...]
    observations: int
    chi2_drop: float
    probability: float
    """That noise alone would lower the chi-square so far."""
    needed: bool


def judge_terms(fit: Fit) -> TermsTest | None:
    """Refit the same observations without the terms. None if that fit does not converge.

    Two independent fits reject different observations, so their chi-squares cannot be compared.
    Errors are scaled up if the fit itself says that they are too small, and never down.
    """
    from scipy.special import chdtrc

    orbit = fit.orbit and fit.orbit.as_fitted()
    if not (orbit and orbit.free and fit.residuals) or fit.chi2 is None:
        return None
    model = orbit.model.with_parameters(dict.fromkeys(orbit.free, 0.0))
    try:
        bare = refit(fit.arc, replace(orbit.with_rows(()), model=model), fit.residuals.used)
    except PiazziError:
        return None
    if not bare.converged:
        return None
    drop = max(bare.chi2 - fit.chi2, 0.0)
    probability = float(chdtrc(len(orbit.free), drop / max(fit.reduced_chi2 or 1.0, 1.0)))
    needed = probability < NEEDED_BELOW_PROBABILITY
    return TermsTest(orbit.free, fit.counts.used, drop, probability, needed)

"""The weights of an orbit's elements, and where they come from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.sites import Site
from piazzi.ephemeris.timescales import format_utc
from piazzi.pipeline.core.arc import apparition_labels
from piazzi.pipeline.core.elements import elements_of
from piazzi.pipeline.core.fit import Fit
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.correction.element_equations import (
    ElementEquations,
    count_equations,
    row_lengths,
    solved,
)
from piazzi.pipeline.element_weights.forecast import Forecast, plan_forecast, weight_cautions
from piazzi.pipeline.element_weights.law import (
    ArcSelection,
    Exponents,
    fit_exponents,
    weigh_selections,
)
from piazzi.pipeline.element_weights.settings import WeightAnalysisSettings
from piazzi.pipeline.solvers.conditions import SingularEquationsError, factorize
from piazzi.pipeline.solvers.jacobi import (
    DeterminantSums,
    Enumeration,
    count_combinations,
    determinant_sums,
    enumerate_choices,
)

# Rounding alone changes a sigma by less than this, even on the shortest arcs.
SAME_SIGMA = 0.01
# A group that leaves less than this of the information in some direction is not subtracted from
# the whole, which would cancel too many digits. The rest are factorised afresh.
SMALLEST_REMAINDER = 1e-6
# Striking out a group's rows leaves a trace of it in those that share its errors. So this many
# groups, of the greatest leverage, are left out exactly, at the cost of a pass over the arc each.
EXACT_GROUPS = 40


class OmittedGroup(NamedTuple):
    """The linearised refit without one group. None where the rest fix no orbit."""

    name: str
    observations: int
    leverage: float
    shifts: Floats | None
    """The elements without the group, minus those with it."""
    sigmas: Floats | None


@dataclass(frozen=True, eq=False)
class WeightSources:
    """Where the weights come from, by least squares on the observations alone."""

    system: ElementEquations
    selections: tuple[ArcSelection, ...]
    exponents: tuple[Exponents, ...]
    leverages: Floats
    """Each observation's part of the hat matrix's diagonal: 0 to 2, summing to the unknowns."""
    variance_shares: Floats
    """The part of each element's variance that comes from each observation's error."""
    without_station: tuple[OmittedGroup, ...]
    without_apparition: tuple[OmittedGroup, ...]
    determinants: DeterminantSums
    jacobi: Enumeration | None


@dataclass(frozen=True, eq=False)
class WeightAnalysis:
    fit: Fit
    element_set: str
    names: tuple[str, ...]
    sigmas: Floats
    """From the fit's own covariance."""
    equations: int
    arc_days: float
    apparitions: int
    cautions: tuple[Caution, ...]
    sources: WeightSources | None = None
    forecast: Forecast | None = None


def analyze_weights(
    fit: Fit,
    settings: WeightAnalysisSettings | None = None,
    known_sites: Mapping[str, Site] | None = None,
) -> WeightAnalysis:
    """The exact weights of a fit's elements and, as the settings ask, their sources."""
    settings = settings or WeightAnalysisSettings()
    orbit, residuals = solved(fit)
    elements = elements_of(orbit, settings.elements)
    times = fit.arc.tdb_days[residuals.used]
    apparitions = apparition_labels(times)
    analysis = WeightAnalysis(
        fit=fit,
        element_set=settings.elements,
        names=elements.names,
        sigmas=elements.sigmas,
        equations=count_equations(fit.arc.optical[residuals.used]),
        arc_days=float(np.ptp(times)),
        apparitions=int(apparitions.max()) + 1,
        cautions=tuple(weight_cautions(fit)),
    )
    if settings.forecast:
        forecaster = plan_forecast(settings.forecast, orbit.model, settings.elements, known_sites)
        analysis = replace(analysis, forecast=forecaster(fit))
    if settings.exact_only:
        return analysis
    system = ElementEquations.of(fit, settings.elements)
    cautions = list(analysis.cautions)
    if not np.allclose(analysis.sigmas, system.sigmas, rtol=SAME_SIGMA, atol=0):
        cautions.append(Caution("weights_not_least_squares"))
    if analysis.apparitions > 1:
        cautions.append(Caution("several_apparitions", {"apparitions": analysis.apparitions}))
    sources = _trace_sources(system, apparitions, settings.max_combinations)
    return replace(analysis, sources=sources, cautions=tuple(cautions))


def _trace_sources(
    system: ElementEquations, apparitions: Integers, max_combinations: int
) -> WeightSources:
    selections, conditions = weigh_selections(system), system.element_conditions()
    small = count_combinations(conditions) <= max_combinations
    basis, count = system.factors.basis, len(system.arc)
    responses = basis @ (system.element_root.T / system.sigmas)
    codes, stations = np.unique(system.arc.observations.station, return_inverse=True)
    return WeightSources(
        system=system,
        selections=tuple(selections),
        exponents=tuple(fit_exponents(selections)),
        leverages=row_lengths(basis.reshape(count, -1)) ** 2,
        variance_shares=(responses**2).reshape(count, 2, -1).sum(axis=1),
        without_station=_omit_groups(system, stations, codes.tolist()),
        without_apparition=_omit_apparitions(system, apparitions),
        determinants=determinant_sums(conditions),
        jacobi=enumerate_choices(conditions) if small else None,
    )


def _omit_apparitions(system: ElementEquations, groups: Integers) -> tuple[OmittedGroup, ...]:
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    lasts = np.append(firsts[1:], len(groups)) - 1
    dates = format_utc(system.arc.tdb_days[np.column_stack([firsts, lasts])], decimals=0)
    names = [" to ".join(dict.fromkeys(date[:10] for date in pair)) for pair in dates.tolist()]
    return _omit_groups(system, groups, names)


def _omit_groups(
    system: ElementEquations, groups: Integers, names: Sequence[str]
) -> tuple[OmittedGroup, ...]:
    """`groups` gives each observation's index in `names`. The largest shift comes first."""
    basis = system.factors.basis.reshape(len(groups), 2, -1)
    residuals = -system.conditions().constants.reshape(-1, 2)
    # What the fit's own last step left over belongs to no group.
    leftover = np.tensordot(residuals, basis)
    residuals = residuals - basis @ leftover
    leverages = np.bincount(groups, (basis**2).sum(axis=(1, 2)), len(names))
    exact = np.argsort(-leverages)[:EXACT_GROUPS] if system.equations.shared else ()
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(groups, minlength=len(names)))[:-1])
    omissions = [
        _omit(system, name, members[index], basis, residuals, index in exact)
        for index, name in enumerate(names)
    ]
    sigmas = system.sigmas
    omissions.sort(key=lambda o: -np.inf if o.shifts is None else -abs(o.shifts / sigmas).max())
    return tuple(omissions)


def _omit(
    system: ElementEquations,
    name: str,
    rows: Integers,
    basis: Floats,
    residuals: Floats,
    afresh: bool,
) -> OmittedGroup:
    """In orthonormal unknowns the normal matrix is I, and without the group it is I − UᵀU."""
    own = basis[rows].reshape(-1, basis.shape[-1])
    omission = OmittedGroup(name, len(rows), float(np.sum(own**2)), None, None)
    remainders, directions = np.linalg.eigh(np.eye(own.shape[1]) - own.T @ own)
    if remainders[0] > SMALLEST_REMAINDER and not afresh:
        root = directions / np.sqrt(remainders)
        pull = -(residuals[rows].ravel() @ own) @ root
        root = system.element_root @ root
    else:
        rest = system.conditions(np.delete(np.arange(len(basis)), rows))
        try:
            factors = factorize(rest)
        except SingularEquationsError:
            return omission
        left = -rest.constants - rest.coefficients @ system.last_step
        root, pull = system.jacobian @ factors.root, left @ factors.basis
    return omission._replace(shifts=root @ pull, sigmas=row_lengths(root))

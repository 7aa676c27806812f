"""Differential correction in a chosen set of elements, by a chosen solver.

It starts from the least-squares orbit, at that orbit's epoch and on its selection of
observations. Fixed elements are first led to their values, and then the rest are corrected.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.ephemeris.errors import InputError, PiazziError, PropagationError
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Iteration
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import Correction
from piazzi.pipeline.correction.adjustment import Adjustment
from piazzi.pipeline.correction.constraints import (
    Chart,
    Constraints,
    check_correction,
    check_unknowns,
    off_the_edge,
)
from piazzi.pipeline.correction.differential import Solution, checked_equations, natural_scales
from piazzi.pipeline.correction.element_equations import paired_first
from piazzi.pipeline.correction.iteration import SETTLED_SIGMAS, Budget, Problem, iterate
from piazzi.pipeline.measurement.equations import Equations
from piazzi.pipeline.solvers.cauchy import cauchy_sums, scattered_difference_sums, solve_sums
from piazzi.pipeline.solvers.conditions import Conditions, Solver, factorize, solve_orthogonal
from piazzi.pipeline.solvers.methods import LEAST_SQUARES

# Elements made for ellipses cannot start from a hyperbola, nor well from near a parabola.
NEARLY_PARABOLIC_E = 0.95
TO_AN_ELLIPSE = Correction("cometary", fixed={"e": 0.7})
MOST_ITERATIONS = 100
# A stride towards the fixed values moves the state by at most this part of itself. A few
# corrections after each bring the orbit back to the observations.
LONGEST_STRIDE = 0.1
MOST_STRIDES = 200
CORRECTIONS_A_STRIDE = 3
MOST_HALVINGS = 15
# Newton's method straightens a step to the rounding in this many rounds, or never.
STRAIGHTENINGS = 6
STRAIGHT_SIGMAS = 1e-3


def correct_in_elements(
    arc: Arc, solution: Solution, correction: Correction, budget: Budget | None = None
) -> Solution:
    """The covariance is the chosen solver's, carried back to the state.

    With a fixed element it is singular: the state cannot vary in that direction.
    """
    constraints, budget = check_correction(correction), budget or Budget()
    if _needs_an_ellipse(solution.orbit, correction.elements, constraints):
        solution = correct_in_elements(arc, solution, TO_AN_ELLIPSE, budget)
    chart = Chart(solution.orbit, correction.elements)
    check_unknowns(constraints, solution.orbit)
    fixed = np.isin(chart.names, list(constraints.fixed))

    unknowns = _Unknowns(arc, solution.used, chart, fixed, constraints.priors, budget)
    start = chart.start(constraints.targets)
    goal = start.copy()
    for name, value in constraints.fixed.items():
        if value is not None:
            goal[chart.names.index(name)] = off_the_edge(name, value)
    point = _lead(unknowns, unknowns.at(start), goal)
    point, solver, converged = _settle(unknowns, point, correction.solver)
    estimate = solver(point.in_free_elements(point.conditions))
    if not converged:
        constrained = constraints.fixed or constraints.priors
        if constrained or correction.solver not in LEAST_SQUARES:
            raise PiazziError(_unsettled(correction, point.chi2 - solution.chi2))
        return solution  # χ² has no clear minimum, in these elements as in any others.

    root = point.partials[:, point.free] @ estimate.root
    return replace(
        solution,
        orbit=replace(chart.orbit(point.values), covariance=root @ root.T),
        equations=point.equations,
        converged=True,
    )


def _unsettled(correction: Correction, rise_chi2: float) -> str:
    cause = (
        "The observations may contradict the fixed elements or priors."
        if correction.solver in LEAST_SQUARES
        else f"The arc may be too short for {correction.solver}; qr is more precise."
    )
    return (
        f"The correction in {correction.elements} elements did not settle, and left χ² "
        f"{rise_chi2:.3g} above that of the free orbit. {cause}"
    )


def _needs_an_ellipse(orbit: Orbit, elements: str, constraints: Constraints) -> bool:
    targets = constraints.targets
    if elements in ("cartesian", "cometary") or None in constraints.fixed.values() or not targets:
        return False
    wants_an_ellipse = targets.get("e", 0) < NEARLY_PARABOLIC_E and targets.get("a_au", 1) > 0
    return wants_an_ellipse and bool(Chart(orbit, "cometary").start({})[1] > NEARLY_PARABOLIC_E)


class _Point(NamedTuple):
    """An orbit on the way, with its equations of condition in all the elements."""

    values: Floats
    free: Mask
    equations: Equations
    design: Floats
    """The observations' equations in the state and the parameters."""
    partials: Floats
    conditions: Conditions
    """The optical pairs, the radar, and last the priors."""
    natural: Floats
    """Takes a step in the elements to one in the state, in its natural units."""

    @property
    def chi2(self) -> float:
        """With the priors' share."""
        return float(self.conditions.constants @ self.conditions.constants)

    def length(self, step: Floats) -> float:
        return float(np.linalg.norm(self.natural @ step))

    def length_sigmas(self, step: Floats) -> float:
        return float(np.linalg.norm(self.conditions.coefficients @ step))

    def in_free_elements(self, conditions: Conditions) -> Conditions:
        names = tuple(np.array(conditions.unknowns)[self.free].tolist())
        return Conditions(names, conditions.coefficients[:, self.free], conditions.constants)

    def solve(self, solver: Solver, conditions: Conditions | None = None) -> Floats:
        """The correction to every element, zero for those held."""
        step = np.zeros(len(self.values))
        step[self.free] = solver(self.in_free_elements(conditions or self.conditions)).values
        return step

    def damped(self, longest: float) -> Floats:
        """The least-squares correction that moves the state by no more than about `longest`."""
        # In the unknowns `metric @ step`, a step is as long as the state's in natural units.
        metric = np.linalg.qr(self.natural[:, self.free]).R
        coefficients = np.linalg.solve(metric.T, self.conditions.coefficients[:, self.free].T).T
        table = np.zeros((len(coefficients), 2, len(metric) + 1))
        table[:, 0] = np.column_stack([coefficients, -self.conditions.constants])
        adjustment = Adjustment(table, np.ones(len(metric)))
        step = np.zeros(len(self.values))
        step[self.free] = np.linalg.solve(metric, adjustment.correction(longest))
        return step


class _Unknowns:
    """The elements of an orbit, some fixed and some with priors, and the way to move them."""

    def __init__(
        self,
        arc: Arc,
        used: Mask,
        chart: Chart,
        fixed: Mask,
        priors: Mapping[str, tuple[float, float]],
        budget: Budget,
    ) -> None:
        self.budget = budget
        self.arc, self.weights, self.chart, self.fixed = arc, used.astype(float), chart, fixed
        self._order = paired_first(arc.optical[used])
        means, sigmas = np.array([*priors.values()], float).reshape(-1, 2).T
        self._with_prior = [chart.names.index(name) for name in priors]
        self._prior_means, self._prior_sigmas = means, sigmas
        self._prior_rows = np.eye(len(chart.names))[self._with_prior] / sigmas[:, None]

    def at(self, values: Floats) -> _Point:
        orbit = self.chart.orbit(values)
        equations = checked_equations(self.arc, orbit, self.budget)
        table = equations.whitened(self.weights)[self.weights > 0].reshape(-1, len(values) + 1)
        design, observed = table[self._order, :-1], -table[self._order, -1]
        prior = (values[self._with_prior] - self._prior_means) / self._prior_sigmas
        partials = self.chart.partials(values)
        conditions = Conditions(
            self.chart.names,
            np.vstack([design @ partials, self._prior_rows]),
            np.append(observed, prior),
        )
        free = self.chart.free(values, self.fixed)
        natural = partials / natural_scales(self.arc, orbit, equations)[:, None]
        return _Point(values, free, equations, design, partials, conditions, natural)

    def attempt(self, point: _Point, values: Floats) -> _Point | None:
        """The end of a step to `values`, or None if no orbit can be followed there."""
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                straight = self._straighten(point, values)
            if straight is None:
                return None
            timed = self.fixed[5] or 5 in self._with_prior
            end = self.at(straight if timed else self.chart.near_the_epoch(straight))
            factorize(end.in_free_elements(end.conditions))  # Singular equations are a dead end.
        except (InputError, PropagationError, ArithmeticError, np.linalg.LinAlgError):
            return None
        return end

    def relative_size(self, point: _Point, step: Floats) -> float:
        """How far a step moves the state, in parts of its distance and speed."""
        return float(np.linalg.norm(self.chart.relative @ point.partials @ step))

    def _straighten(self, point: _Point, planned: Floats) -> Floats | None:
        """Adjust the free elements until the state is where the linear equations meant it to be.

        A short arc leaves a narrow valley of chi-square that is nearly straight in the state but
        curved in the elements, so that a straight step in the elements would climb out of it.
        None if the state ends farther from that goal than it began.
        """
        goal = self.chart.vector(point.values) + point.partials @ (planned - point.values)
        metric = np.vstack([np.linalg.qr(point.design, mode="r"), self.chart.relative])
        free, values = self.chart.free(planned, self.fixed), planned.copy()
        for _ in range(STRAIGHTENINGS):
            rows = np.vstack([metric @ self.chart.partials(values), self._prior_rows])[:, free]
            miss = np.append(
                metric @ (goal - self.chart.vector(values)), self._prior_rows @ (planned - values)
            )
            lengths = np.linalg.norm(rows, axis=0)
            change = np.linalg.lstsq(rows / lengths, miss)[0] / lengths
            values[free] += change
            if np.linalg.norm(rows @ change) < STRAIGHT_SIGMAS:
                break
        strayed = np.linalg.norm(self.chart.relative @ (goal - self.chart.vector(values)))
        began = self.relative_size(point, planned - point.values)
        return values if strayed < began + 1e-9 else None


class _LeastSquares(Problem[_Point, Floats]):
    # Constraints bend the valley of χ², so that even a small correction may fail by its length.
    retried_sigmas = SETTLED_SIGMAS

    def __init__(self, unknowns: _Unknowns, solver: Solver, stage: str) -> None:
        self._unknowns, self._solver = unknowns, solver
        self._stage = f"{stage} in {unknowns.chart.elements.name} elements"

    def solve(self, point: _Point) -> tuple[_Point, float]:
        """The sigmas are scaled up if the residuals are too large."""
        weights = self._unknowns.weights
        times, chi2 = self._unknowns.arc.tdb_days[weights > 0], point.equations.total_chi2(weights)
        sigmas = point.length_sigmas(point.solve(self._solver))
        iteration = Iteration(self._stage, len(times), float(np.ptp(times)), chi2, sigmas)
        self._unknowns.budget.history.append(iteration)
        return point, sigmas / float(np.sqrt(max(1.0, point.chi2 / len(point.conditions))))

    def propose(self, point: _Point, longest: float) -> tuple[Floats, float]:
        step = point.solve(self._solver)
        if point.length(step) > longest:
            step = point.damped(longest)
        return step, point.length(step)

    def move(self, point: _Point, step: Floats) -> _Point | None:
        return self._unknowns.attempt(point, point.values + step)


class _Approach(_LeastSquares):
    """Between strides the orbit need only return to the observations, not find their minimum."""

    def settled_sigmas(self, point: _Point) -> float:
        return 1.0


class _SignSums(_LeastSquares):
    """Cauchy's solution minimises nothing, so a step must instead shorten the next one."""

    def propose(self, point: _Point, longest: float) -> tuple[Floats, float]:
        step = point.solve(self._solver)
        step *= longest / max(point.length(step), longest)
        return step, point.length(step)

    def improves(self, start: _Point, end: _Point) -> bool:
        """Deuflhard's test: the next correction is found with the coefficients of the start."""
        again = replace(start.conditions, constants=end.conditions.constants)
        before, after = start.solve(self._solver), start.solve(self._solver, again)
        return start.length_sigmas(after) < start.length_sigmas(before)


def _lead(unknowns: _Unknowns, point: _Point, goal: Floats) -> _Point:
    """Move the fixed elements to their values in `goal`, with the others following."""
    fixed, approach = unknowns.fixed, _Approach(unknowns, solve_orthogonal, "approach")
    for _ in range(MOST_STRIDES):
        if np.array_equal(point.values[fixed], goal[fixed]):
            return point
        if not (end := _stride(unknowns, point, goal)):
            break
        point, _ = iterate(approach, end, CORRECTIONS_A_STRIDE)
    names = np.array(unknowns.chart.names)
    reached = (f"{n} = {v:.6g}" for n, v in zip(names[fixed], point.values[fixed], strict=True))
    raise PiazziError(
        f"No orbit with the fixed values was found; the nearest had {', '.join(reached)}."
    )


def _stride(unknowns: _Unknowns, point: _Point, goal: Floats) -> _Point | None:
    shift = np.where(unknowns.fixed, goal - point.values, 0.0)
    pull = replace(point.conditions, constants=point.conditions.coefficients @ shift)
    step = shift + point.solve(solve_orthogonal, pull)
    part = LONGEST_STRIDE / max(unknowns.relative_size(point, step), LONGEST_STRIDE)
    for _ in range(MOST_HALVINGS):
        values = np.where(unknowns.fixed & (part == 1), goal, point.values + part * step)
        if end := unknowns.attempt(point, values):
            return end
        part /= 2
    return None


def _settle(unknowns: _Unknowns, point: _Point, name: str) -> tuple[_Point, Solver, bool]:
    """Correct the free elements. Cauchy's solvers start from the least-squares solution."""
    first = name if name in LEAST_SQUARES else "qr"
    solver = LEAST_SQUARES[first]
    point, converged = iterate(_LeastSquares(unknowns, solver, first), point, MOST_ITERATIONS)
    if name != first:
        solver = _with_frozen_sums(point, name)
        if converged:
            point, converged = iterate(_SignSums(unknowns, solver, name), point, MOST_ITERATIONS)
    return point, solver, converged


def _with_frozen_sums(point: _Point, solver: str) -> Solver:
    """Cauchy's factors are kept from here on. If they followed the iteration, it could cycle."""
    conditions = point.in_free_elements(point.conditions)
    if solver == "cauchy-differences":
        return partial(solve_sums, sums=scattered_difference_sums(conditions.coefficients))
    return partial(solve_sums, sums=cauchy_sums(conditions, solver))

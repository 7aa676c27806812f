"""A fit's equations of condition, factorised once for every question asked of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Rows
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.elements import element_set
from piazzi.pipeline.core.fit import Fit, FitResiduals
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.measurement.equations import Equations, linearize
from piazzi.pipeline.solvers.conditions import Conditions, Factors, factorize


@dataclass(frozen=True, eq=False)
class ElementEquations:
    """Two equations of unit weight for each observation used; the second is empty for radar.

    The unknowns are the state and the orbit's free parameters. Results are turned into elements
    last, which stays accurate where a set of elements is nearly singular.
    """

    arc: Arc
    """Only the observations used."""
    numbers: Integers
    """Their numbers in the whole arc, counted from 1."""
    orbit: Orbit
    names: tuple[str, ...]
    jacobian: Floats
    """d `names` / d unknowns."""
    equations: Equations

    @classmethod
    def of(cls, fit: Fit, elements: str, orbit: Orbit | None = None) -> Self:
        """The equations at the fit's orbit, or at an `orbit` with more parameters free."""
        fitted, residuals = solved(fit)
        orbit, used = orbit or fitted, residuals.used
        chosen, jacobian = element_set(elements), np.eye(orbit.unknowns)
        jacobian[:6, :6] = chosen.jacobian(orbit.state, load_ephemeris(orbit.model.kernels))
        arc = fit.arc[used]
        names = *chosen.names, *orbit.free
        return cls(arc, np.flatnonzero(used) + 1, orbit, names, jacobian, linearize(arc, orbit))

    @cached_property
    def factors(self) -> Factors:
        return factorize(self.conditions())

    @cached_property
    def element_root(self) -> Floats:
        """A square root of the elements' covariance."""
        return self.jacobian @ self.factors.root

    @cached_property
    def last_step(self) -> Floats:
        """The correction that the fit found too small to make."""
        step: Floats = self.factors.root @ (-self.conditions().constants @ self.factors.basis)
        return step

    @property
    def sigmas(self) -> Floats:
        return row_lengths(self.element_root)

    def conditions(self, observations: Rows = slice(None)) -> Conditions:
        """Of these observations, as if there were no others to share errors with."""
        unknowns = (*element_set("cartesian").names, *self.orbit.free)
        weights = np.zeros(len(self.arc))
        weights[observations] = 1.0
        table = self.equations.whitened(weights)[observations].reshape(-1, len(unknowns) + 1)
        return Conditions(unknowns, table[:, :-1], -table[:, -1])

    def element_conditions(self) -> Conditions:
        """The equations in the corrections to the elements: the optical pairs, then radar."""
        cartesian = self.conditions()[self.equation_order]
        coefficients = np.linalg.solve(self.jacobian.T, cartesian.coefficients.T).T.astype(float)
        return Conditions(self.names, coefficients, cartesian.constants)

    @property
    def equation_order(self) -> Integers:
        return paired_first(self.arc.optical)


def paired_first(optical: Mask) -> Integers:
    """Which of the two rows an observation are real, with the optical pairs first."""
    radar = 2 * np.flatnonzero(~optical)
    return np.concatenate([np.flatnonzero(np.repeat(optical, 2)), radar])


def solved(fit: Fit) -> tuple[Orbit, FitResiduals]:
    if fit.orbit is None or fit.residuals is None:
        raise InputError(f"There is no orbit ({fit.outcome}). {fit.message}".strip())
    return fit.orbit.as_fitted(), fit.residuals


def count_equations(optical: Mask) -> int:
    """M: two for a position on the sky, and one for a radar measurement."""
    return len(optical) + int(optical.sum())


def row_lengths(matrices: Floats) -> Floats:
    lengths: Floats = np.linalg.norm(matrices, axis=-1)
    return lengths

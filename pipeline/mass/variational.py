"""Differential correction of all the orbits and masses together.

A mass is one more unknown, whose partial derivatives come from its variational equation.
"""

from collections.abc import Callable

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.pipeline.mass.system import System, UnsettledError

# A correction of a tenth of a sigma a body is linear, and the last one is taken as such.
CONVERGED_CHI2_A_BODY = 0.01
MAX_ITERATIONS = 30
# After this many iterations the weights stand, so that they cannot oscillate.
REWEIGHING_ITERATIONS = 15
MAX_HALVINGS = 10


def adjust(system: System, reweigh: Callable[[System], System] | None = None) -> System:
    """Iterate to the least squares. Without `reweigh` the observations keep their weights."""
    for iteration in range(MAX_ITERATIONS):
        if reweigh and iteration < REWEIGHING_ITERATIONS:
            system = reweigh(system)
        steps, _ = system.solve(system.tethered)
        gain = system.tethered_chi2 - system.tethered.chi2_at(steps)
        if gain < CONVERGED_CHI2_A_BODY * len(system.blocks):
            return system
        system = _advance(system, steps)
    raise UnsettledError(f"the corrections did not converge in {MAX_ITERATIONS} iterations")


def _advance(system: System, steps: Floats) -> System:
    """Take the correction, or as much of it as lowers the sum of squares."""
    for fraction in 0.5 ** np.arange(MAX_HALVINGS):
        try:
            bodies = system.bodies_at(steps, fraction)
            moved = System.of(bodies, system.masses.shifted(fraction * steps))
        except UnsettledError:
            continue
        if moved.tethered_chi2 < system.tethered_chi2:
            return moved
    raise UnsettledError("no correction lowers the sum of squares")

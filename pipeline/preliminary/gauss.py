"""Gauss's method: an orbit through three observations.

From a site at Rᵢ the object is seen in the direction Lᵢ, at an unknown distance ρᵢ. Its three
heliocentric positions rᵢ = Rᵢ + ρᵢLᵢ lie in one plane, so r₂ = c₁r₁ + c₃r₃, where c₁ and c₃ are
ratios of triangles. To second order in time these depend on the middle distance r = |r₂| alone,
which leads to an equation of the eighth degree. Each root is then refined on the exact conic.
"""

from collections.abc import Iterator

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import kernel
from piazzi.ephemeris.vectors import combine, cross, dot, norm, vector_at
from piazzi.pipeline.preliminary.distance_equation import sun_distances
from piazzi.pipeline.preliminary.ranking import BEHIND, Finding
from piazzi.pipeline.preliminary.sightings import DIRECTION, OBSERVER, TIME, Sightings
from piazzi.pipeline.preliminary.trial_orbits import adjust, trial_through

# Newton's method stops when the observations are met to 1e-5 sigma, close to what rounding allows.
REFINED_CHI2 = 1e-10
# An orbit that comes this close to its three observations is as good as one through them. It exists
# where noise has turned a double root into a complex pair.
CLOSE_ENOUGH_CHI2 = 9.0


def gauss(triplet: Sightings) -> Iterator[Finding]:
    """Each root of the first approximation, refined, or dropped with the reason."""
    for r, first_au, middle_au, last_au in first_approximation(triplet.table, triplet.gm).tolist():
        if min(first_au, middle_au, last_au) <= 0:
            yield Finding(triplet, None, BEHIND, r, middle_au)
        elif (vector := refine(triplet, first_au, last_au)) is None:
            reason = "no conic near it meets the three observations"
            yield Finding(triplet, None, reason, r, middle_au)
        else:
            yield Finding(triplet, vector)


@kernel
def first_approximation(triplet: Floats, gm: float) -> Floats:
    """A row of r, ρ₁, ρ₂ and ρ₃ for each positive root. `combine(p, a, q, b)` is p a + q b."""
    one, two, three = triplet[0], triplet[1], triplet[2]
    l1, l2, l3 = vector_at(one, DIRECTION), vector_at(two, DIRECTION), vector_at(three, DIRECTION)
    site1, site2 = vector_at(one, OBSERVER), vector_at(two, OBSERVER)
    site3 = vector_at(three, OBSERVER)

    # The ratios of the triangles are cᵢ = aᵢ + bᵢ/r³.
    tau = three[TIME] - one[TIME]
    a1, a3 = (three[TIME] - two[TIME]) / tau, (two[TIME] - one[TIME]) / tau
    b1, b3 = a1 * (1 - a1**2) * gm * tau**2 / 6, a3 * (1 - a3**2) * gm * tau**2 / 6

    # So c₁ρ₁L₁ − ρ₂L₂ + c₃ρ₃L₃ = R₂ − c₁R₁ − c₃R₃ = straight + bent/r³.
    straight = combine(1.0, site2, -1.0, combine(a1, site1, a3, site3))
    bent = combine(-b1, site1, -b3, site3)

    # By Cramer's rule, ρ₂ = A + B/r³.
    p1, p2, p3 = cross(l2, l3), cross(l1, l3), cross(l1, l2)
    determinant = dot(l1, p1)
    big_a, big_b = dot(straight, p2) / determinant, dot(bent, p2) / determinant

    # With r² = |R₂ + ρ₂L₂|², that is the equation of the eighth degree.
    roots = sun_distances(big_a, big_b, dot(site2, l2), norm(site2), True)
    solutions = np.empty((len(roots), 4))
    for index in range(len(roots)):
        r = roots[index]
        right = combine(1 / determinant, straight, 1 / (determinant * r**3), bent)
        solutions[index, 0] = r
        solutions[index, 1] = dot(right, p1) / (a1 + b1 / r**3)
        solutions[index, 2] = dot(right, p2)
        solutions[index, 3] = dot(right, p3) / (a3 + b3 / r**3)
    return solutions


def refine(triplet: Sightings, first_au: float, last_au: float) -> Floats | None:
    """Move the outer distances until the conic between them meets the middle observation.

    This is Newton's method with exact f and g and light time. Putting the improved c₁ and c₃
    back into the equations, as textbooks do, diverges for many orbits near the Earth's.
    """
    trial = trial_through(first_au, last_au)
    refined = adjust(triplet, trial, prefer_slow=False, tolerance_chi2=REFINED_CHI2)
    return refined.vectors[0] if refined.chi2[0] < CLOSE_ENOUGH_CHI2 else None

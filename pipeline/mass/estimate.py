"""Masses from fitted orbits: the whole stage."""

from collections.abc import Sequence
from dataclasses import replace

from piazzi.pipeline.mass.bodies import Candidate, choose_bodies, starting_masses
from piazzi.pipeline.mass.cautions import cautions
from piazzi.pipeline.mass.findings import findings
from piazzi.pipeline.mass.omissions import remainders
from piazzi.pipeline.mass.result import MassResult
from piazzi.pipeline.mass.settings import MassSettings
from piazzi.pipeline.mass.system import LostBodyError, Masses, System
from piazzi.pipeline.mass.trials import MapTrials, find_parabola
from piazzi.pipeline.mass.variational import UnsettledError
from piazzi.pipeline.mass.widening import solve_from_start
from piazzi.pipeline.orbit import Orbit
from piazzi.pipeline.result import Fit
from piazzi.pipeline.settings import Rejection

Unused = list[tuple[str, str]]


def estimate_masses(
    fits: Sequence[Fit],
    settings: MassSettings,
    map_trials: MapTrials = map,
    *,
    rejection: Rejection = Rejection(),  # noqa: B008
    orbits: Sequence[Orbit] = (),
) -> list[MassResult]:
    """One joint solution, and a result for each perturber, even one that cannot be weighed.

    `map_trials` runs the trials of a round, like `map`. `orbits` are those of more perturbers.
    """
    masses = starting_masses(fits, settings, orbits)
    candidates, unused = choose_bodies(fits, masses.perturbers)
    try:
        system = _solve(candidates, unused, masses, rejection)
    except UnsettledError as failure:
        results = [
            MassResult(p.name, p.ephemeris_gm_km3_s2 or None, notes=(f"No mass: {failure}.",))
            for p in masses.perturbers
        ]
    else:
        results = _results(system, settings, map_trials)
    simulated = any(fit.arc.observations.simulated.any() for fit in fits)
    return [replace(result, unused=tuple(unused), simulated=simulated) for result in results]


def _solve(
    candidates: list[Candidate], unused: Unused, masses: Masses, rejection: Rejection
) -> System:
    """A body that cannot be followed joins `unused`, and the others go on without it."""
    while candidates:
        try:
            return _without_unfelt_masses(solve_from_start(candidates, masses, rejection))
        except LostBodyError as lost:
            unused.append(lost.args)
            candidates = [c for c in candidates if c.body.arc.designation != lost.args[0]]
    raise UnsettledError("no object can serve as a test body")


def _without_unfelt_masses(system: System) -> System:
    felt = tuple(index for index in system.masses.free if system.normals.determines([index]))
    if not system.normals.determines(felt):
        raise UnsettledError("these observations cannot tell the perturbers apart")
    return replace(system, masses=system.masses._replace(free=felt))


def _results(system: System, settings: MassSettings, map_trials: MapTrials) -> list[MassResult]:
    parts = remainders(system, settings.era_years)
    results = []
    for index in range(len(system.masses.perturbers)):
        result = findings(system, index, parts)
        if result.variational and settings.method == "trial":
            parabola, others = find_parabola(
                system, index, result.variational, settings.given_trials_km3_s2, map_trials
            )
            result = replace(result, parabola=parabola, other_trials=others)
        results.append(replace(result, notes=tuple(cautions(result, settings))))
    return results

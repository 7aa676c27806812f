"""Trial masses: integrate again with each, refit the orbits, and see where chi-square is least.

The observations and their weights are the same in every trial, or the sums would not compare.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from piazzi.pipeline.mass.parabola import Parabola, Trial, fit_parabola
from piazzi.pipeline.mass.settings import HEAVIEST_GM_KM3_S2
from piazzi.pipeline.mass.system import Masses, System, TestBody, UnsettledError
from piazzi.pipeline.mass.units import Estimate
from piazzi.pipeline.mass.variational import adjust

# Spaced as in Herget's example, and wide enough that chi-square rises far above its rounding.
TRIAL_SIGMAS = (-3.0, -1.0, 0.0, 1.0, 3.0)
# Trials farther than this from the minimum may lie where chi-square is no longer a parabola.
MAX_REACH_SIGMAS = 30.0
MAX_ROUNDS = 5


class TrialJob(NamedTuple):
    """All that a trial needs, so that it can run in another process."""

    bodies: list[TestBody]
    masses: Masses
    held: int

    @property
    def gm_km3_s2(self) -> float:
        return float(self.masses.gm_km3_s2[self.held])


MapTrials = Callable[[Callable[[TrialJob], Trial | None], list[TrialJob]], Iterable[Trial | None]]


def run_trial(job: TrialJob) -> Trial | None:
    """The least chi-square with one mass held, or None if no orbits fit with that mass."""
    try:
        system = adjust(System.of(job.bodies, job.masses))
    except UnsettledError:
        return None
    steps, _ = system.solve(system.normals)
    return Trial(job.gm_km3_s2, system.normals.chi2_at(steps))


def find_parabola(
    system: System, index: int, guess: Estimate, given: Sequence[float], map_trials: MapTrials
) -> tuple[Parabola | None, tuple[Trial, ...]]:
    """Recentre the trials until they bracket the minimum. Also gives the trials left behind."""
    earlier: tuple[Trial, ...] = ()
    values = list(given) or _about(guess)
    for _ in range(MAX_ROUNDS):
        if max(map(abs, values)) > HEAVIEST_GM_KM3_S2:
            break
        jobs = [_job(system, index, gm) for gm in values]
        trials = [trial for trial in map_trials(run_trial, jobs) if trial]
        parabola = fit_parabola(trials)
        if parabola and parabola.bracketed and parabola.reach_sigmas < MAX_REACH_SIGMAS:
            return parabola, earlier
        earlier += tuple(trials)
        if not parabola and values == _about(guess):
            break
        values = _about(parabola.vertex if parabola else guess)
    return None, earlier


def _about(estimate: Estimate) -> list[float]:
    return [estimate.gm_km3_s2 + sigmas * estimate.sigma_km3_s2 for sigmas in TRIAL_SIGMAS]


def _job(system: System, index: int, gm_km3_s2: float) -> TrialJob:
    """The orbits and the other masses start where the linear equations would put them."""
    steps = system.steps_with(index, gm_km3_s2)
    others = tuple(other for other in system.masses.free if other != index)
    masses = system.masses.shifted(steps)._replace(free=others)
    return TrialJob(system.bodies_at(steps), masses, index)

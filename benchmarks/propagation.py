"""Thirty years of (119839) with the six variational equations, beside ASSIST."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from benchmarks.drivers import Document
from benchmarks.programs import ASSIST, PIAZZI, NotMeasuredError, Program, run_driver
from benchmarks.report import Section, duration, figure, speed_target
from piazzi.ephemeris.constants import AU_KM, J2000_JD

TITLE = "30 years with variational equations"
TIMES_FASTER, WITHIN_M, REPEATS, LIMIT_SECONDS = 40, 10, 15, 120
# JPL Horizons' barycentric ICRF state of (119839), in au and au/day.
EPOCH_DAYS = 2459546.75963587081 - J2000_JD
POSITION = (1.344744268651191, 2.442670284100593, 1.527065730993102)
VELOCITY = (-8.398959551991471e-03, 3.798491654270669e-03, 1.566943188232538e-03)
ORBIT = {"state": POSITION + VELOCITY, "first_days": EPOCH_DAYS, "last_days": EPOCH_DAYS + 10957.5}

# piazzi takes relativity from the Sun, the planets and the Moon; ASSIST, by default, from the Sun.
SAME_FORCES = {"gr_eih_sources": 11}
TIGHT = {"adaptive_mode": 2, "epsilon": 1e-13}
WARM = "piazzi, cache warm"
RUNS = {
    WARM: (PIAZZI, {}),
    "piazzi, cache empty": (PIAZZI, {"cold": True}),
    "ASSIST, defaults": (ASSIST, {}),
    "ASSIST, `adaptive_mode=2`": (ASSIST, {"adaptive_mode": 2}),
    # The fastest of a scan of both modes' tolerances that ends within 10 m on this orbit.
    "ASSIST, `adaptive_mode=2, epsilon=3e-10`": (ASSIST, {"adaptive_mode": 2, "epsilon": 3e-10}),
    "ASSIST, piazzi's forces": (ASSIST, SAME_FORCES),
}


def compare(peers: Sequence[Program]) -> Section:
    header = ("Program", "Time", "Ratio", "From a tight ASSIST run, m", "Partials differ by")
    text = f"Medians of {REPEATS}. The tight run has the same forces as the row that it judges."
    section, seconds, misses_m = Section(TITLE, header, text=text), {}, {}
    for name, (program, options) in RUNS.items():
        if program is not PIAZZI and program not in peers:
            continue
        try:
            run = _run(program, options, REPEATS)
        except NotMeasuredError as error:
            section.rows.append((name, str(error)))
            continue
        seconds[name] = median(run["seconds"])
        ratio = figure(seconds[name] / seconds[WARM]) if WARM in seconds else ""
        section.rows.append(row := [name, duration(seconds[name]), ratio])
        same_forces = program is PIAZZI or options == SAME_FORCES
        if ASSIST in peers and (errors := _errors(run, same_forces)):
            misses_m[name] = errors[0]
            row += [figure(errors[0]), f"{errors[1]:.0e}"]
    if WARM in seconds:
        close = [name for name, miss in misses_m.items() if miss <= WITHIN_M]
        rivals = {name: seconds[name] for name in close if RUNS[name][0] is ASSIST}
        target = speed_target(TITLE, TIMES_FASTER, seconds[WARM], rivals)
        met = target.met and WARM in close
        section.targets.append(target._replace(wanted=f"{target.wanted}, within 10 m", met=met))
    return section


def _run(program: Program, options: Document, repeats: int) -> Document:
    job = {"orbit": ORBIT, "options": options, "repeats": repeats}
    return run_driver(program, f"propagate_{program.name.lower()}", job, LIMIT_SECONDS)


def _errors(run: Document, same_forces: bool) -> tuple[float, float] | None:
    """In metres, and as a share of the partials' size."""
    try:
        tight = _run(ASSIST, TIGHT | (SAME_FORCES if same_forces else {}), 0)
    except NotMeasuredError:  # ASSIST's own rows give the reason.
        return None
    apart = {name: np.subtract(run[name], tight[name]) for name in ("state", "partials")}
    share = np.linalg.norm(apart["partials"]) / np.linalg.norm(tight["partials"])
    return float(1000 * AU_KM * np.linalg.norm(apart["state"][:3])), float(share)

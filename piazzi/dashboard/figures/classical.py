"""The figures of the classical results: Gauss's first orbit, and a table of equations."""

import numpy as np

from piazzi.dashboard.figures.fit import conic_path, orbit_figure, utc_times
from piazzi.dashboard.figures.style import (
    BLUE,
    GREY,
    ORANGE,
    Figure,
    axis,
    curve,
    escape,
    figure,
    log_axis,
    points,
)
from piazzi.dashboard.preliminary import PreliminaryView, both_orbits
from piazzi.ephemeris.frames import to_ecliptic
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.reports.formatting import format_size, format_value


def preliminary_figures(fit: Document, view: PreliminaryView) -> dict[str, Figure]:
    _, rough, corrected = both_orbits(fit)
    ephemeris, epoch = load_ephemeris(rough.model.kernels), rough.state.tdb_days
    state = to_ecliptic((rough.state.vector - ephemeris.state("sun", epoch)).reshape(2, 3))
    x, y, _ = conic_path(state, ephemeris.gm("sun")).round(5).T
    orbits = orbit_figure(corrected)
    for trace in orbits["data"]:
        if trace["name"] in ("north of the ecliptic", "south"):
            trace |= {"showlegend": trace["name"] != "south", "name": "corrected"}
    orbits["data"].append(curve("preliminary", x.copy(), y.copy(), ORANGE, 1.5, "dash"))

    used = np.array(view.root["times_jd_tdb"])
    at_used = np.interp(used, view.jd_tdb, view.apart_au)
    traces = [
        curve("distance", utc_times(np.array(view.jd_tdb)), view.apart_au, BLUE, showlegend=False),
        points("observations used", times := utc_times(used), at_used, times, ORANGE, "diamond"),
    ]
    upward = log_axis("From the corrected orbit (au)")
    apart = figure(traces, axis("Date (UTC)", type="date"), upward, showlegend=True)
    return {"preliminary": orbits, "preliminary_error": apart}


def solution_figures(solution: Document) -> dict[str, Figure]:
    """Each unknown over its own error, beside any printed value; and each equation's residual."""
    values, sigmas = solution["solution"], solution["scaled_sigmas"] or solution["sigmas"]
    printed = solution.get("published", {}).get("solution") or {}
    traces = []
    for name, given, colour, symbol in (
        ("solution ± σ", values, BLUE, "circle"),
        ("published", printed, ORANGE, "diamond"),
    ):
        if unknowns := [key for key in values if key in given]:
            texts = [f"{escape(key)} = {format_value(given[key], sigmas[key])}" for key in unknowns]
            ratios = [given[key] / (sigmas[key] or 1.0) for key in unknowns]
            traces.append(
                points(name, ratios, [*map(escape, unknowns)], texts, colour, symbol, size=9)
            )
    traces[0]["error_x"] = {
        "type": "data",
        "array": [1] * len(values),
        "color": BLUE,
        "thickness": 1.5,
    }
    upward = axis("Unknown", autorange="reversed", type="category")
    left = solution["residuals"]
    numbers, stems = list(range(1, len(left) + 1)), {"symmetric": False, "width": 0, "color": GREY}
    stems |= {"array": [max(-v, 0) for v in left], "arrayminus": [max(v, 0) for v in left]}
    residuals = points("residual", numbers, left, [*map(format_size, left)], BLUE, error_y=stems)
    return {
        "solution": figure(
            traces, axis("Value over its sigma", zeroline=True), upward, showlegend=True
        ),
        "equations": figure(
            [residuals],
            axis("Equation, of those used", tickformat="d"),
            axis("Residual", zeroline=True),
        ),
    }

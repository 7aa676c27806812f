"""The figures of a search for impacts: the target plane, the dates, and the runs."""

from collections.abc import Sequence

import numpy as np

from piazzi.dashboard.figures.style import (
    BLUE,
    GREY,
    ORANGE,
    SERIES,
    Figure,
    Trace,
    axis,
    curve,
    figure,
    log_axis,
    points,
)
from piazzi.pipeline.documents.values import Document

_PALE_GREY = "rgba(138, 146, 155, 0.25)"
_LINE_SIGMAS, _LEAST_REACH_RADII = 6.0, 2.5


def risk_figures(risk: Document, history: Sequence[Document] = ()) -> dict[str, Figure]:
    """`history` is newest first."""
    impacts, figures = risk.get("impacts", []), {}
    likeliest = sorted(impacts, key=lambda impact: -impact["probability"])
    if planes := [impact for impact in likeliest if impact["target_plane"]]:
        figures["target_plane"] = _plane_figure(planes[: len(SERIES)])
    if impacts:
        figures["impact_dates"] = _dates_figure(risk)
    if len(history) > 1:
        figures["risk_history"] = _history_figure(history[::-1])
    return figures


def _plane_figure(impacts: list[Document]) -> Figure:
    """A region may be a million radii long, so only the part that passes the body is drawn."""
    planes = [impact["target_plane"] for impact in impacts]
    ahead = [np.exp(1j * np.radians(plane["angle_deg"])) for plane in planes]
    # Each centre, along and across its own long axis.
    centres = [
        complex(p["xi_radii"], p["zeta_radii"]) / a for p, a in zip(planes, ahead, strict=True)
    ]
    reach = max(_LEAST_REACH_RADII, *(1.2 * abs(centre.imag) for centre in centres))
    disc = np.exp(1j * np.linspace(0, 2 * np.pi, 91))
    filled: Trace = {"fill": "toself", "fillcolor": _PALE_GREY}
    traces = [curve("the body", disc.real.tolist(), disc.imag.tolist(), GREY, 1, **filled)]
    for impact, plane, turn, centre, (colour, _) in zip(
        impacts, planes, ahead, centres, SERIES, strict=False
    ):
        name = f"{impact['time_utc'][:10]}{', Moon' * (impact['body'] == 'moon')}"
        ends = centre.real + _LINE_SIGMAS * plane["sigma_major_radii"] * np.array([-1, 1])
        for side in (0, -1, 1):
            across = centre.imag + side * plane["sigma_minor_radii"]
            line = (ends.clip(-20 * reach, 20 * reach) + 1j * across) * turn
            style: Trace = {"legendgroup": name, "showlegend": not side}
            style |= {"width": 1, "dash": "dot"} if side else {"mode": "lines+markers"}
            traces.append(curve(name, line.real.tolist(), line.imag.tolist(), colour, **style))
    span = [-reach, reach]
    return figure(
        traces, axis("ξ (radii)", range=span), axis("ζ (radii)", range=span, scaleanchor="x")
    )


def _dates_figure(risk: Document) -> Figure:
    dates, floor = [risk["from_utc"], risk["to_utc"]], [risk["completeness"]] * 2
    traces = [curve("complete down to", dates, floor, GREY, 1, "dash")]
    for body, (colour, symbol) in zip(("earth", "moon"), SERIES, strict=False):
        if impacts := [impact for impact in risk["impacts"] if impact["body"] == body]:
            times, chances = ([one[key] for one in impacts] for key in ("time_utc", "probability"))
            texts = [f"{t[:10]}: {chance:.2e}" for t, chance in zip(times, chances, strict=True)]
            traces.append(points(body.title(), times, chances, texts, colour, symbol))
            if body == "earth":
                steps = [*times, dates[1]], np.cumsum([*chances, 0]).tolist()
                traces.append(curve("cumulative", *steps, colour, 1))
                traces[-1]["line"]["shape"] = "hv"
    return figure(traces, axis("Date (UTC)", type="date"), log_axis("Probability"))


def _history_figure(history: Sequence[Document]) -> Figure:
    """A logarithm has no zero, so a search that found nothing is drawn at its completeness."""
    traces = []
    kinds = (
        ("probability", "cumulative", BLUE, "circle"),
        ("completeness", "none found, down to", ORANGE, "triangle-down"),
    )
    for key, name, colour, symbol in kinds:
        if shown := [one for one in history if bool(one["probability"]) == (key == "probability")]:
            texts = [f"Run {one['run']}: {name} {one[key]:.2e}" for one in shown]
            runs, values = [one["run"] for one in shown], [one[key] for one in shown]
            traces.append(points(name, runs, values, texts, colour, symbol, size=9))
    step = max(1, (history[-1]["run"] - history[0]["run"]) // 8)
    runs_axis = axis("Run", tickformat="d", dtick=step)
    return figure(traces, runs_axis, log_axis("Probability"), showlegend=True)

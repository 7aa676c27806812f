"""An impact corridor on a map. Plotly's own maps would fetch their outlines from the network."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from piazzi.dashboard.figures.style import (
    GREY,
    ORANGE,
    RED,
    Figure,
    Trace,
    axis,
    curve,
    figure,
    points,
)
from piazzi.ephemeris.arrays import Floats
from piazzi.pipeline.documents.corridor import features_of
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.prediction.corridor import gathered_longitudes

_LEAST_REACH_DEG = 0.05
_PALE_ORANGE = "rgba(230, 159, 0, 0.08)"


def corridor_figures(corridor: Document) -> dict[str, Figure]:
    return {"corridor": _map(corridor)} if corridor["features"] else {}


def _map(corridor: Document) -> Figure:
    """Longitudes run on past 180° where the corridor does."""
    entries, stretches = features_of(corridor, "entry"), features_of(corridor, "stretch")
    east, north = np.array([entry["geometry"]["coordinates"] for entry in entries]).T
    east = gathered_longitudes(east)
    middle = float(np.median(east))
    traces = [curve("coasts", *_about(middle, _coasts()), GREY, 1, showlegend=False)]
    for index, stretch in enumerate(stretches):
        rings = [np.array(polygon[0]) for polygon in stretch["geometry"]["coordinates"]]
        style: Trace = {"legendgroup": "stretches", "showlegend": not index}
        style |= {"fill": "toself", "fillcolor": _PALE_ORANGE}
        traces.append(curve("3σ of each span of time", *_about(middle, rings), ORANGE, 1, **style))
    times = [entry["properties"]["time_utc"][:21].replace("T", " ") + " UTC" for entry in entries]
    traces.append(points("likely entries", east.tolist(), north.tolist(), times, RED, size=4))
    aspect = 1 / max(np.cos(np.radians(north.mean())), 0.2)
    reach = max(np.ptp(east) / aspect, np.ptp(north), _LEAST_REACH_DEG) * 0.7
    x, y = (east.min() + east.max()) / 2, (north.min() + north.max()) / 2
    labels = [
        {"x": east[row], "y": north[row], "text": f"{word} {times[row][5:19]} UTC", "ay": above}
        for word, row, above in (("first", 0, -30), ("last", -1, 30))[: len(entries)]
    ]
    latitudes = [max(y - reach, -90), min(y + reach, 90)]
    longitudes = [x - min(reach * aspect, 180), x + min(reach * aspect, 180)]
    return figure(
        traces,
        axis("East longitude (°)", range=longitudes),
        axis("Latitude (°)", range=latitudes, scaleanchor="x", scaleratio=aspect),
        annotations=[label | {"ax": 0, "arrowcolor": GREY} for label in labels],
    )


def _about(middle_deg: float, lines: list[Floats]) -> tuple[list[float | None], list[float | None]]:
    """One trace, with a copy of each line a turn away where that comes within the map."""
    pairs: list[list[float | None]] = []
    for line in lines:
        for turned in (line + np.array([shift, 0]) for shift in (-360, 0, 360)):
            if (np.abs(turned[:, 0] - middle_deg) < 180).any():
                pairs += [*turned.round(5).tolist(), [None, None]]
    return [east for east, _ in pairs], [north for _, north in pairs]


@cache
def _coasts() -> list[Floats]:
    """Each line is stored as steps in tenths of a degree, east and north in turn."""
    lines = json.loads(Path(__file__).with_name("coasts.json").read_text(encoding="utf-8"))["lines"]
    return [np.reshape(steps, (-1, 2)).cumsum(axis=0) / 10 for steps in lines]

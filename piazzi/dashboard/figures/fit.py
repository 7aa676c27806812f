"""The figures of one fit: its orbit, convergence and history, its residuals, and the sky."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from piazzi.dashboard.figures.corridor import corridor_figures
from piazzi.dashboard.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Figure,
    Trace,
    axis,
    curve,
    escape,
    figure,
    log_axis,
    points,
    reach_of,
    strays_note,
)
from piazzi.dashboard.formatting import label
from piazzi.dashboard.sky import TRACK_DAYS, Sky, corridor_view
from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import PiazziError
from piazzi.ephemeris.frames import to_ecliptic
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.timescales import format_utc
from piazzi.flows.store.catalogue import Version
from piazzi.flows.store.encoding import Columns
from piazzi.pipeline.core.elements import elements_of
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.documents.orbit import orbit_from_document
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.prediction.sky import offsets_arcsec
from piazzi.pipeline.reports.formatting import format_dec, format_ra, format_size

_PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune")
_LONGEST_CLOSED_AU = 120.0
"""An orbit that reaches farther is drawn only near the Sun, where it was seen."""
_SMALLEST_SHOWN = 0.08
"""A planet's orbit under this fraction of the picture would be lost beside the Sun."""
_SMALLEST_NAMED = 0.4
"""Nearer the Sun, the names would run into one another."""
_JOINED = {"mode": "lines+markers", "size": 6}
MOST_STATIONS = 20
"""More would crowd the axis; the rest share one column."""
_PANELS = {"y": "residual_ra_cosdec_arcsec", "y2": "residual_dec_arcsec"}
_RADAR_UNITS = {"delay": "µs", "doppler": "Hz"}
_PALE_ORANGE = "rgba(230, 159, 0, 0.18)"
_ANGLE_UNITS = ((7200, 3600, "°"), (300, 60, "′"), (0, 1, "″"))
"""From what reach each unit is used, and its size, both in arcseconds."""


def fit_figures(fit: Document, residuals: Columns | None, sky: Sky | None) -> dict[str, Figure]:
    """Those that can be drawn. A failed fit still has residuals, and perhaps iterations."""
    figures = residual_figures(residuals) if residuals else {}
    if fit["state"]:
        with suppress(PiazziError):  # Its ephemeris may be one that this machine lacks.
            orbit = orbit_from_document(fit)
            figures["orbit"] = orbit_figure(orbit)
            if matrix := correlations(orbit):
                figures["correlations"] = correlations_figure(*matrix)
            if (fit.get("impact") or {}).get("body") == "earth":
                figures |= corridor_figures(corridor_view(fit))
    if track := track_figure(residuals, sky):
        figures["track"] = track
    if sky and sky.sigma_major_arcsec:
        figures["ellipse"] = ellipse_figure(sky)
    if fit.get("history"):
        figures["convergence"] = convergence_figure(fit["history"])
    return figures


def orbit_figure(orbit: Orbit) -> Figure:
    """Osculating conics and positions at the epoch, from the north pole of the ecliptic."""
    ephemeris, epoch = load_ephemeris(orbit.model.kernels), orbit.state.tdb_days
    gm, sun = ephemeris.gm("sun"), ephemeris.state("sun", epoch)

    def heliocentric(vector: Floats) -> Floats:
        return to_ecliptic((vector - sun).reshape(2, 3))

    state = heliocentric(orbit.state.vector)
    path = conic_path(state, gm)
    size_au = max(np.linalg.norm(path, axis=1).max(), 1.0)
    traces = []
    for name in _PLANETS:
        planet = heliocentric(ephemeris.state(name, epoch))
        if _SMALLEST_SHOWN < np.linalg.norm(planet[0]) / size_au < 2.2:
            traces += _planet(name.title(), conic_path(planet, gm), planet[0], size_au)
    traces.append(points("Sun", [0], [0], ["Sun"], ORANGE, size=11, showlegend=False))
    traces += _object(escape(orbit.designation), path, state[0])
    upward = axis("y, ecliptic J2000 (au)", scaleanchor="x")
    return figure(traces, axis("x, toward the equinox (au)"), upward)


def conic_path(state: Floats, gm: float) -> Floats:
    """Points along the conic through a position and a velocity: r = p / (1 + e cos v)."""
    position, velocity = state
    distance = np.linalg.norm(position)
    momentum = np.cross(position, velocity)
    eccentricity = np.cross(velocity, momentum) / gm - position / distance
    e, p = np.linalg.norm(eccentricity), momentum @ momentum / gm
    toward = eccentricity / e if e > 1e-9 else position / distance
    ahead = np.cross(momentum / np.linalg.norm(momentum), toward)
    if p < (1 - e) * _LONGEST_CLOSED_AU:
        # Even steps of the eccentric anomaly keep the far end of a long ellipse round.
        half = np.linspace(-np.pi / 2, np.pi / 2, 361)
        anomaly = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(half), np.sqrt(1 - e) * np.cos(half))
    else:
        reach = max(6.0, 2 * distance)
        anomaly = np.linspace(-1, 1, 361) * np.arccos(np.clip((p / reach - 1) / e, -1, 1))
    radius = p / (1 + e * np.cos(anomaly))
    x, y = radius * np.cos(anomaly), radius * np.sin(anomaly)
    path: Floats = np.outer(x, toward) + np.outer(y, ahead)
    return path


def _body(name: str, position: Floats, colour: str, **options: Any) -> Trace:
    detail = f"{name}, {np.linalg.norm(position):.3f} au from the Sun"
    return points(name, position[:1], position[1:2], [detail], colour, showlegend=False, **options)


def _planet(name: str, path: Floats, position: Floats, size_au: float) -> list[Trace]:
    x, y, _ = path[::3].round(4).T
    body = _body(name, position, GREY, size=6)
    if np.linalg.norm(position) > _SMALLEST_NAMED * size_au:
        body |= {"mode": "markers+text", "text": [name], "textposition": "top center"}
    return [curve(f"orbit of {name}", x, y, GREY, 0.8, showlegend=False), body]


def _object(name: str, path: Floats, position: Floats) -> list[Trace]:
    x, y, z = path.round(5).T
    north = z >= 0
    # Each half takes in its neighbour's end, so that the two meet at the nodes.
    south = ~north | np.roll(~north, 1) | np.roll(~north, -1)
    return [
        curve("north of the ecliptic", x.copy(), np.where(north, y, np.nan), BLUE),
        curve("south", x.copy(), np.where(south, y, np.nan), BLUE, 1.5, "dot"),
        _body(name, position, BLUE, size=11),
    ]


def convergence_figure(history: Sequence[Mapping[str, Any]]) -> Figure:
    steps = list(range(1, len(history) + 1))
    details = [
        f"<b>{escape(step['stage'])}</b><br>{step['observations']:,} observations over "
        f"{format_size(step['arc_days'])} days<br>χ² {format_size(step['chi2'])}, "
        f"correction {format_size(step['correction_sigmas'])} σ"
        for step in history
    ]
    chi2 = [s["chi2"] and s["chi2"] / max(s["observations"], 1) for s in history]
    corrections = [step["correction_sigmas"] for step in history]
    return figure(
        [
            points("χ² per observation", steps, chi2, details, BLUE, "circle", **_JOINED),
            points("correction", steps, corrections, details, ORANGE, "square", **_JOINED)
            | {"yaxis": "y2"},
        ],
        axis("Iteration", anchor="y2", tickformat="d", dtick=max(1, 5 * (len(steps) // 25))),
        log_axis("χ² per observation", domain=[0.54, 1], nticks=5),
        yaxis2=log_axis("Correction (σ)", domain=[0, 0.46], nticks=5),
        showlegend=False,
    )


def correlations(orbit: Orbit) -> tuple[list[str], list[list[float | None]]] | None:
    """Those of the cometary elements and any other fitted parameters. A fixed one has none."""
    elements = elements_of(orbit, "cometary")
    if elements.covariance is None:
        return None
    with np.errstate(all="ignore"):
        matrix = np.clip(elements.covariance / np.outer(elements.sigmas, elements.sigmas), -1, 1)
    rows = [[float(value) if np.isfinite(value) else None for value in row] for row in matrix]
    return list(elements.names), rows


def correlations_figure(names: Sequence[str], matrix: Sequence[Sequence[float | None]]) -> Figure:
    symbols = [escape(label(name).symbol) for name in names]
    heatmap = {
        "type": "heatmap",
        **{"x": symbols, "y": symbols, "z": matrix, "zmin": -1, "zmax": 1, "xgap": 2, "ygap": 2},
        "colorscale": [[0, "#EB9550"], [0.5, "#F2F2F0"], [1, "#5FAEE0"]],
        "textfont": {"color": "#17202A"},
        "texttemplate": "%{z:.2f}",
        "hovertemplate": "%{y} with %{x}: %{z:.6f}<extra></extra>",
        "colorbar": {"thickness": 10, "outlinewidth": 0, "dtick": 0.5},
    }
    bare = {"showgrid": False, "showline": False, "ticks": "", "fixedrange": True}
    upward = axis("Element", autorange="reversed", type="category", **bare)
    return figure([heatmap], axis("Element", type="category", **bare), upward)


def history_figure(versions: Sequence[Version]) -> Figure:
    """The run at which each result first appeared, with its shift and its residuals."""
    ordered = versions[::-1]
    runs = [version.first_run for version in ordered]
    details = [
        f"<b>Run {v.first_run}</b>, {escape(v.reduction)}<br>{escape(v.entry.outcome)}, "
        f"RMS {format_size(v.entry.rms_arcsec)}″<br>shift {format_size(v.entry.shift_sigmas)} σ"
        for v in ordered
    ]
    shifts = [version.entry.shift_sigmas for version in ordered]
    rms = [version.entry.rms_arcsec for version in ordered]
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 3, "y1": 3}
    return figure(
        [
            points("shift", runs, shifts, details, ORANGE, "square"),
            points("RMS", runs, rms, details, BLUE, "circle", yaxis="y2", **_JOINED),
        ],
        axis("Run", anchor="y2", tickformat="d", dtick=max(1, (runs[-1] - runs[0]) // 8)),
        axis("Shift (σ)", domain=[0.54, 1], rangemode="tozero"),
        yaxis2=axis("RMS (″)", domain=[0, 0.46], rangemode="tozero"),
        shapes=[limit | {"line": {"color": GREY, "width": 1, "dash": "dash"}}],
        showlegend=False,
    )


# Residuals against time and by station, with each observation's details on hover.


class _Group(NamedTuple):
    """The used or the rejected observations. Each list is built once, and sent to the page once."""

    name: str
    colour: str
    symbol: str
    rows: Mask
    times: list[str]
    details: list[str]
    residuals: dict[str, Floats]


def residual_figures(columns: Columns) -> dict[str, Figure]:
    computed = np.isfinite(columns["residual_dec_arcsec"])
    figures = {}
    if computed.any():
        used = columns["used"]
        groups = [
            _group(columns, "used", BLUE, "circle", computed & used),
            _group(columns, "rejected", RED, "x", computed & ~used),
        ]
        groups = [group for group in groups if group.times]
        over_time = axis("Date (UTC)", type="date")
        figures["residuals"] = _two_panels(groups, [g.times for g in groups], over_time)
        figures["stations"] = _by_station(groups, columns["station"], computed)
    if np.isfinite(columns["residual_radar"]).any():
        figures["radar"] = _radar(columns)
    return figures


def utc_times(jd_tdb: Floats) -> list[str]:
    """As plotly reads dates: with no zone, and no leap second."""
    texts = np.asarray(format_utc(jd_tdb - J2000_JD, decimals=0)).tolist()
    return [f"{text[:10]} {text[11:17]}{min(text[17:19], '59')}" for text in texts]


def _escaped(texts: Any, shorten: Any = str) -> list[str]:
    values = texts.tolist()
    known = {value: escape(shorten(value)) for value in set(values)}
    return [known[value] for value in values]


def _group(columns: Columns, name: str, colour: str, symbol: str, rows: Mask) -> _Group:
    times = utc_times(columns["jd_tdb"][rows])
    numbers = ("sigma_ra_cosdec_arcsec", "sigma_dec_arcsec", "chi2", "line")
    details = [
        f"<b>{time}</b> {station} {stars}<br>RA {ra:+.3f}″ ± {sigma_ra:.2f}″"
        f"<br>Dec {dec:+.3f}″ ± {sigma_dec:.2f}″<br>χ² {chi2:.1f}, {name}<br>{file}:{line}"
        for time, station, stars, file, ra, dec, sigma_ra, sigma_dec, chi2, line in zip(
            times,
            _escaped(columns["station"][rows]),
            _escaped(columns["catalogue"][rows]),
            _escaped(columns["file"][rows], lambda path: PurePath(path).name),
            *(columns[key][rows].tolist() for key in (*_PANELS.values(), *numbers)),
            strict=True,
        )
    ]
    residuals = {panel: columns[key][rows].round(5) for panel, key in _PANELS.items()}
    return _Group(name, colour, symbol, rows, times, details, residuals)


def _two_panels(groups: list[_Group], abscissae: list[Any], across: dict[str, Any]) -> Figure:
    traces: list[Trace] = [
        points(f"{g.name} ({len(x):,})", x, g.residuals[panel], g.details, g.colour, g.symbol)
        | {"yaxis": panel, "legendgroup": g.name, "showlegend": panel == "y"}
        for g, x in zip(groups, abscissae, strict=True)
        for panel in _PANELS
    ]
    sizes = [np.maximum(*map(np.abs, group.residuals.values())) for group in groups]
    every = np.concatenate(sizes)
    reach = max(reach_of(every, np.quantile(sizes[0], 0.98)), 1e-3)
    scale = {"range": [-reach, reach], "zeroline": True}
    return figure(
        traces,
        across | {"anchor": "y2"},
        axis("O−C, RA cos δ (″)", domain=[0.53, 1], **scale),
        yaxis2=axis("O−C, Dec (″)", domain=[0, 0.47], matches="y", **scale),
        annotations=strays_note(int((every > reach).sum())),
        showlegend=True,
    )


def _by_station(groups: list[_Group], stations: Any, computed: Mask) -> Figure:
    counts = Counter(stations[computed].tolist())
    busiest = [code for code, _ in counts.most_common(MOST_STATIONS)]
    column = {code: index for index, code in enumerate(busiest)}
    abscissae = np.array(
        [column.get(code, MOST_STATIONS) for code in stations.tolist()], dtype=float
    )
    # Within its column a station's points run from first to last, so that a drift shows.
    for index in np.unique(abscissae):
        rows = np.flatnonzero(abscissae == index)
        abscissae[rows] += 0.7 * ((np.arange(len(rows)) + 0.5) / len(rows) - 0.5)
    titles = [escape(code) for code in busiest] + ["others"] * (len(counts) > MOST_STATIONS)
    ticks: dict[str, Any] = {"tickvals": list(range(len(titles))), "ticktext": titles}
    ticks["minor"] = {"tickvals": np.arange(len(titles)) + 0.5, "showgrid": True}
    across = axis("Station", range=[-0.6, len(titles) - 0.4], showgrid=False, **ticks)
    return _two_panels(groups, [abscissae[group.rows].round(4) for group in groups], across)


def _radar(columns: Columns) -> Figure:
    traces = []
    for kind, colour, symbol in (("delay", BLUE, "circle"), ("doppler", GREEN, "square")):
        for used in (True, False):
            rows = (columns["kind"] == kind) & (columns["used"] == used)
            if rows.any():
                mark = (colour, symbol) if used else (RED, f"{symbol}-open")
                traces.append(_radar_points(columns, rows, kind, used, mark))
    upward = axis("O−C over its error (σ)", zeroline=True)
    return figure(traces, axis("Date (UTC)", type="date"), upward, showlegend=True)


def _radar_points(
    columns: Columns, rows: Mask, kind: str, used: bool, mark: tuple[str, str]
) -> Trace:
    name = kind if used else f"{kind}, rejected"
    times, stations = utc_times(columns["jd_tdb"][rows]), _escaped(columns["station"][rows])
    values, sigmas = columns["residual_radar"][rows], columns["sigma_radar"][rows]
    details = [
        f"<b>{time}</b> {station}<br>{name} {value:+.3f} ± {sigma:.3g} {_RADAR_UNITS[kind]}"
        for time, station, value, sigma in zip(times, stations, values, sigmas, strict=True)
    ]
    return points(name, times, values / sigmas, details, *mark)


# The track on the sky and the predicted error ellipse, with north up and east to the left.


def track_figure(residuals: Columns | None, sky: Sky | None) -> Figure | None:
    """Without an orbit, the observed positions alone, which often show what went wrong."""
    traces = [*_predicted(sky), *_observed(residuals, sky)] if sky else _observed(residuals, None)
    if not traces:
        return None
    ra = np.concatenate([trace["x"] for trace in traces])
    dec = np.concatenate([trace["y"] for trace in traces])
    across = axis("Right ascension (°)", autorange="reversed")
    if ra.min() < 0 or ra.max() > 360:
        across |= _wrapped_ticks(ra.min(), ra.max())
    scale = {"scaleanchor": "x", "scaleratio": 1 / max(np.cos(np.radians(np.median(dec))), 0.1)}
    upward = axis("Declination (°)", **(scale if np.ptp(ra) < 60 else {}))
    return figure(traces, across, upward, showlegend=True)


class _Marks(NamedTuple):
    name: str
    offsets_arcsec: list[list[float]]
    colour: str
    symbol: str
    pixels: int


def ellipse_figure(sky: Sky) -> Figure:
    marks = [
        _Marks("sampled orbits", sky.samples_arcsec, BLUE, "circle", 4),
        _Marks("alternative solutions", sky.rivals_arcsec, PURPLE, "square-open", 9),
    ]
    return _around_prediction(None if sky.samples_arcsec else _ellipse_arcsec(vars(sky)), marks)


def hindcast_figures(hindcast: Document) -> dict[str, Figure]:
    """Where an early arc put the object, and where it was then seen."""
    if not hindcast.get("places"):
        return {}
    position = hindcast["places"][0]
    predicted = np.radians([position["ra_deg"], position["dec_deg"]])
    seen = np.radians([position["observed_ra_deg"], position["observed_dec_deg"]])
    marks = [_Marks("seen", [offsets_arcsec(predicted, seen).tolist()], BLUE, "star", 12)]
    ellipse = None if hindcast["fit"]["samples"] else _ellipse_arcsec(position)
    return {"hindcast": _around_prediction(ellipse, marks)}


def _around_prediction(ellipse: Floats | None, marks: list[_Marks]) -> Figure:
    offsets = np.reshape([pair for mark in marks for pair in mark.offsets_arcsec], (-1, 2))
    sizes = np.abs(offsets if ellipse is None else [*offsets, *(3 * ellipse.T)]).max(axis=1)
    # A few sampled orbits pass so near the Earth that they could be anywhere on the sky.
    reach = reach_of(
        sizes, np.quantile(sizes, 0.9, method="higher") if ellipse is None else sizes.max()
    )
    size, unit = next((size, unit) for least, size, unit in _ANGLE_UNITS if reach >= least)
    traces = []
    if ellipse is not None:
        east, north = ellipse / size
        traces.append(curve("3 σ", 3 * east, 3 * north, ORANGE, 1, "dash"))
        traces.append(curve("1 σ", east, north, ORANGE, fill="toself", fillcolor=_PALE_ORANGE))
    traces += [_offset_points(mark, size, unit) for mark in marks if mark.offsets_arcsec]
    traces.append(points("predicted", [0], [0], ["predicted"], RED, "diamond", size=9))
    strays = int((sizes > reach).sum())
    across = axis(f"East of the predicted position ({unit})", autorange="reversed")
    upward = axis(f"North ({unit})", scaleanchor="x")
    if strays:
        across |= {"autorange": False, "range": [reach / size, -reach / size]}
        upward |= {"range": [-reach / size, reach / size]}
    return figure(traces, across, upward, annotations=strays_note(strays))


def _offset_points(marks: _Marks, size_arcsec: float, unit: str) -> Trace:
    east, north = (np.transpose(marks.offsets_arcsec) / size_arcsec).tolist()
    text = [f"{e:+.4g}{unit} east, {n:+.4g}{unit} north" for e, n in zip(east, north, strict=True)]
    return points(marks.name, east, north, text, marks.colour, marks.symbol, size=marks.pixels)


def _ellipse_arcsec(position: Mapping[str, Any]) -> Floats:
    """Offsets east and north around the 1-sigma ellipse. Its angle runs from north through east."""
    turn, angle = np.linspace(0, 2 * np.pi, 97), np.radians(position["position_angle_deg"])
    major = position["sigma_major_arcsec"] * np.cos(turn)
    minor = position["sigma_minor_arcsec"] * np.sin(turn)
    east = major * np.sin(angle) + minor * np.cos(angle)
    return np.array([east, major * np.cos(angle) - minor * np.sin(angle)])


def _near(ra_deg: Floats, centre_deg: Floats | float) -> Floats:
    """The same right ascensions without a jump at 0h."""
    return centre_deg + (ra_deg - centre_deg + 180) % 360 - 180


def _unwrapped_track(sky: Sky) -> Floats:
    ra = np.unwrap(sky.track.ra_deg, period=360)
    return ra + 360 * round((sky.ra_deg - np.interp(sky.jd_tdb, sky.track.jd_tdb, ra)) / 360)


def _predicted(sky: Sky) -> list[Trace]:
    times = utc_times(np.array(sky.track.jd_tdb))
    track = curve("orbit", _unwrapped_track(sky), sky.track.dec_deg, GREY, 1.2)
    # Plotly leaves a margin around markers, even unseen ones, and none around a line.
    unseen = {"mode": "lines+markers", "marker": {"opacity": 0}}
    traces = [track | unseen | {"hoverinfo": "text", "hovertext": times}]
    if sky.sigma_major_arcsec and not sky.samples_arcsec:
        east, north = 3 * _ellipse_arcsec(vars(sky)) / 3600
        ra = sky.ra_deg + east / np.cos(np.radians(sky.dec_deg))
        traces.append(curve("3 σ", ra, sky.dec_deg + north, ORANGE, 1.5))
    detail = f"<b>{sky.time_utc}</b><br>{format_ra(sky.ra_deg)}, {format_dec(sky.dec_deg)}"
    mark = points("predicted", [sky.ra_deg], [sky.dec_deg], [detail], RED, "diamond", size=9)
    return [*traces, mark]


def _observed(columns: Columns | None, sky: Sky | None) -> list[Trace]:
    if not columns or not (optical := np.isfinite(columns["ra_deg"])).any():
        return []
    jd = columns["jd_tdb"]
    last = jd[optical].max()
    start, end = (sky.track.jd_tdb[0], sky.track.jd_tdb[-1]) if sky else (last - TRACK_DAYS, last)
    rows = optical & (jd >= start) & (jd <= end)
    if not rows.any():
        return []
    ra = columns["ra_deg"][rows]
    centre = np.interp(jd[rows], sky.track.jd_tdb, _unwrapped_track(sky)) if sky else ra[-1]
    stations = map(escape, columns["station"][rows].tolist())
    details = [f"<b>{t}</b> {code}" for t, code in zip(utc_times(jd[rows]), stations, strict=True)]
    return [points("observed", _near(ra, centre), columns["dec_deg"][rows], details, BLUE, size=6)]


def _wrapped_ticks(low: float, high: float) -> dict[str, object]:
    steps = (0.001, 0.01, 0.05, 0.1, 0.5, 1, 2, 5, 10, 30, 60)
    step = next((step for step in steps if (high - low) / step < 8), 90)
    ticks = step * np.arange(np.floor(low / step) - 20, high / step + 20)
    return {"tickvals": ticks, "ticktext": [f"{round(tick, 6) % 360:g}" for tick in ticks]}

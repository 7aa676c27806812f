"""`piazzi.figures`: the dashboard's figures, for a notebook."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol

from plotly.graph_objects import Figure

from piazzi.api.fit import unwrap_fits
from piazzi.dashboard.figures import printing, style
from piazzi.dashboard.figures.analyses import catalogue_figures, mass_figures, weights_figures
from piazzi.dashboard.figures.classical import preliminary_figures, solution_figures
from piazzi.dashboard.figures.corridor import corridor_figures
from piazzi.dashboard.figures.fit import fit_figures, hindcast_figures
from piazzi.dashboard.figures.risk import risk_figures
from piazzi.dashboard.figures.stations import station_figures
from piazzi.dashboard.preliminary import preliminary_view
from piazzi.dashboard.sky import sky_view
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.flows.store.encoding import Columns
from piazzi.pipeline.documents.fit import fit_document
from piazzi.pipeline.documents.residuals import residual_columns
from piazzi.pipeline.documents.values import Document

# A key that only one kind of result has.
_DRAWN_BY_KEY: dict[str, Callable[[Document], dict[str, style.Figure]]] = {
    "perturber": mass_figures,
    "selections": weights_figures,
    "features": corridor_figures,
    "impacts": risk_figures,
    "periods": station_figures,
    "places": hindcast_figures,
    "solver": solution_figures,
}


class Drawable(Protocol):
    def to_document(self) -> dict[str, Any]: ...


def figures(result: Drawable | Mapping[str, Any]) -> dict[str, Figure]:
    """Draw a result as the dashboard does.

    Parameters
    ----------
    result
        What `fit`, `orbit`, `corridor`, `risk`, `mass`, `weights` or `solve` gave, or its JSON.
        The fits of several objects give the a-e and a-i plots. A station's record and a
        hindcast are drawn too.

    Returns
    -------
    dict
        Plotly figures, by name.

    Examples
    --------
    >>> drawn = piazzi.figures(piazzi.fit("configs/data/ceres.obs80"))
    >>> drawn["residuals"].layout.xaxis.title.text
    'Date (UTC)'
    """
    fits = unwrap_fits(result)
    if len(fits) > 1:
        return as_plotly(_of_catalogue([fit_document(fit) for fit in fits if fit.orbit]))
    if fits:
        return as_plotly(_of_fit(fit_document(fits[0]), residual_columns(fits[0])))
    document = result.to_document() if hasattr(result, "to_document") else result
    for key, draw in _DRAWN_BY_KEY.items():
        if isinstance(document, Mapping) and key in document:
            return as_plotly(draw(dict(document)))
    if isinstance(document, Mapping) and "state" in document:
        return as_plotly(_of_fit(dict(document), None))
    kind = type(result).__name__
    raise InputError(f"There are figures of a fit, an orbit, a mass or weights, not of a {kind}.")


def save_figure(figure: Figure | Mapping[str, Figure], path: str | os.PathLike[str]) -> list[Path]:
    """Save a figure as PDF, SVG or PNG, with no browser. It needs the extra `figures`.

    Parameters
    ----------
    figure
        One of `figures`, whose titles and ranges may have been changed; or all of them.
    path
        Its suffix gives the format. For several figures, each one's name is added to it.

    Returns
    -------
    list
        The files written.

    Examples
    --------
    >>> drawn = piazzi.figures(piazzi.fit("configs/data/ceres.obs80"))
    >>> piazzi.save_figure(drawn["residuals"], "residuals.pdf")[0].name
    'residuals.pdf'
    """
    if isinstance(figure, Mapping) and all(isinstance(each, Figure) for each in figure.values()):
        return printing.save_each({name: _as_dict(each) for name, each in figure.items()}, path)
    if not isinstance(figure, Figure):
        raise InputError(f"Give what piazzi.figures drew, and not a {type(figure).__name__}.")
    printing.save(_as_dict(figure), path)
    return [Path(path)]


def _as_dict(figure: Figure) -> style.Figure:
    """Plotly's own `to_dict` would pack the arrays as text."""
    traces = [trace.to_plotly_json() for trace in figure.data]
    return {"data": traces, "layout": figure.layout.to_plotly_json()}


def _of_fit(fit: Document, residuals: Columns | None) -> dict[str, style.Figure]:
    sky = None
    with suppress(PiazziError):
        sky = sky_view(fit, datetime.now(UTC))
    drawn = fit_figures(fit, residuals, sky)
    with suppress(PiazziError):
        drawn |= preliminary_figures(fit, preliminary_view(fit))
    return drawn


def _of_catalogue(fits: list[Document]) -> dict[str, style.Figure]:
    shapes = {key: [fit["elements"][key] for fit in fits] for key in ("a_au", "e", "i_deg")}
    shapes |= {key: [fit[key] for fit in fits] for key in ("object", "outcome")}
    return catalogue_figures(shapes)


def as_plotly(drawn: Mapping[str, style.Figure]) -> dict[str, Figure]:
    return {
        name: Figure(figure["data"], figure["layout"] | {"template": "plotly_white"})
        for name, figure in drawn.items()
    }

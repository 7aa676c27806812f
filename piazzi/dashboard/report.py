"""A run or an object as one HTML file that needs nothing else."""

from markupsafe import Markup

from piazzi.dashboard import contents
from piazzi.dashboard.queries.runs import Window
from piazzi.dashboard.rendering import STATIC, plotly_script, render
from piazzi.flows.store.catalogue import Selection
from piazzi.flows.store.packs import MASS
from piazzi.flows.store.reader import StoreReader
from piazzi.flows.store.runs import Run

MOST_ROWS = 2000
"""Keeps the file small enough to mail. `piazzi export` writes a whole catalogue."""


def report_html(store: StoreReader, run: Run, designation: str | None = None) -> str:
    if designation is None:
        template = "run.html"
        content = contents.run_content(store, run, Selection(), Window(size=MOST_ROWS))
        perturbers = store.subjects(run.id, MASS)
        content["masses"] = [contents.mass_content(store, run, name) for name in perturbers]
    else:
        template, content = "object.html", contents.object_content(store, run, designation)
        if content["view"].has_weights:
            content["weights"] = contents.weights_content(store, run, designation)
    files = {
        "style": STATIC / "style.css",
        "theme": STATIC / "theme.js",
        "plots": STATIC / "plots.js",
        "plotly": plotly_script(),
    }
    embedded = {name: Markup(path.read_text(encoding="utf-8")) for name, path in files.items()}
    return render(template, embedded=embedded, **content)

"""What each task leaves in Prefect's UI. The store is the record; these are for a glance."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice

import numpy as np
from prefect.artifacts import create_markdown_artifact
from prefect.context import TaskRunContext

from piazzi.flows.store.encoding import valid_text
from piazzi.flows.summary import gist_of
from piazzi.pipeline.batch import Job
from piazzi.pipeline.core.fit import Fit
from piazzi.pipeline.documents.fit import fit_document
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.reports.calibration import calibration_report
from piazzi.pipeline.reports.fit import fits_report
from piazzi.pipeline.reports.formatting import format_size, format_table
from piazzi.pipeline.reports.identification import identification_report
from piazzi.pipeline.reports.mass import mass_report
from piazzi.pipeline.reports.risk import risk_line
from piazzi.pipeline.reports.run import hindcast_lines, weights_lines
from piazzi.pipeline.reports.solution import solution_report

MOST_ROWS = 20
Documents = Mapping[str, Document]


def leave(title: str, words: Callable[[], str], key: str | None = None) -> None:
    """As a code block, so that whatever a user's files put into the text stays text.

    The results do not depend on it, so neither does the run.
    """
    try:
        if text := valid_text(words()):
            lines = (f"    {line}" for line in text.splitlines())
            if TaskRunContext.get():
                create_markdown_artifact("\n".join(lines), key, title)
    except Exception as error:
        logging.getLogger("piazzi").warning("Prefect has no artifact %r: %r", title, error)


def leave_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], count: int
) -> None:
    leave(title, lambda: format_table(header, islice(rows, MOST_ROWS)) + _more(count))


def of_arcs(jobs: Sequence[Job]) -> None:
    def row(job: Job) -> tuple[object, ...]:
        arc = job.arc
        sigmas, rules = arc.sigma_dec_arcsec[arc.optical], Counter(arc.sigma_source[arc.optical])
        typical = (
            (format_size(np.median(sigmas)), max(rules, key=rules.__getitem__))
            if rules
            else (None, None)
        )
        return arc.designation, len(arc), len(arc.excluded), *typical

    header = ("object", "observations", "excluded", "median sigma ″", "mostly from")
    leave_table("Weighted observations", header, map(row, jobs), len(jobs))


def of_tracklets(documents: Sequence[Document]) -> None:
    leave("Tracklets identified", lambda: identification_report(documents, MOST_ROWS))


def of_roots(jobs: Sequence[Job]) -> None:
    """The objects without a root come first."""

    def row(job: Job) -> tuple[object, ...]:
        assert job.roots is not None
        if job.roots.failure:
            return job.arc.designation, 0, None, None, None, job.roots.failure
        best = job.roots.roots[0]
        sizes = map(format_size, (best.sun_distance_au, best.observer_distance_au, best.rms_arcsec))
        return job.arc.designation, len(job.roots.states), *sizes, f"{best.method}: {best.verdict}"

    ordered = sorted(jobs, key=lambda job: not (job.roots and job.roots.failure))
    header = ("object", "roots", "r, au", "Δ, au", "RMS″", "the best")
    leave_table("Preliminary orbits", header, map(row, ordered), len(jobs))


def of_fits(fits: Sequence[Fit]) -> None:
    """Impacts come first, then failures, then those with warnings."""

    def words() -> str:
        ordered = sorted(fits, key=lambda f: (not f.impact, f.outcome.succeeded, not f.warnings))
        report = fits_report([fit_document(fit) for fit in ordered[:MOST_ROWS]])
        if len(fits) <= MOST_ROWS:
            return report
        outcomes = (f"{n:,} {name}" for name, n in Counter(f.outcome for f in fits).items())
        return f"{report}{_more(len(fits))} In all: {', '.join(outcomes)}."

    leave("Corrected orbits", words)


def of_hindcasts(documents: Documents) -> Documents:
    return _of_each("Hindcasts", documents, lambda each: "\n".join(hindcast_lines(each)))


def of_weights(documents: Documents) -> Documents:
    return _of_each("Weights of the elements", documents, lambda d: "\n".join(weights_lines(d)))


def of_risks(documents: Documents) -> Documents:
    """The likeliest to hit come first."""
    ordered = sorted(documents.items(), key=lambda item: -item[1].get("probability", 0))
    _of_each("Possible impacts", dict(ordered), risk_line)
    return documents


def of_own_stage(name: str, documents: Documents) -> Documents:
    return _of_each(name, documents, gist_of)


def of_masses(documents: list[Document]) -> list[Document]:
    leave("Masses", lambda: "\n\n".join(map(mass_report, documents)))
    return documents


def of_calibration(document: Document) -> Document:
    leave("Learned errors of the stations", lambda: calibration_report(document))
    return document


def of_solution(document: Document) -> Document:
    leave("Solution of the equations of condition", lambda: solution_report(document))
    return document


def _of_each(title: str, documents: Documents, words: Callable[[Document], str]) -> Documents:
    shown = islice(documents.items(), MOST_ROWS)
    leave(
        title,
        lambda: "\n".join(f"{name}: {words(each)}" for name, each in shown) + _more(len(documents)),
    )
    return documents


def _more(count: int) -> str:
    return f"\nThese are {MOST_ROWS} of {count:,}." if count > MOST_ROWS else ""

"""`piazzi fit`: orbits from scratch, with no server."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

import typer

from piazzi.cli._options import Epoch, Inputs, Jobs, option, with_option_groups
from piazzi.cli._output import JsonFlag, print_json, print_text
from piazzi.ephemeris.errors import InputError

if TYPE_CHECKING:
    from piazzi.api._setup import Setup
    from piazzi.pipeline.exchange.values import Document
    from piazzi.pipeline.observations.read import Source
    from piazzi.pipeline.result import Fit


@dataclass(frozen=True)
class Method:
    epoch: Epoch = None
    nongrav: Annotated[
        str | None, option("--nongrav", "A1,A2,A3", "Non-gravitational terms to fit.")
    ] = None
    nongrav_law: Annotated[
        str | None,
        option("--nongrav-law", "LAW", "comet or inverse-square. By default, as the name implies."),
    ] = None
    preliminary: Annotated[
        str | None,
        option(
            "--preliminary",
            "METHOD",
            "gauss, gauss-1801, cauchy, herget, ranging, or your own as module:function.",
        ),
    ] = None
    triplet: Annotated[
        str | None,
        option("--triplet", "I,J,K", "The first orbit's observations, counted from 1 in time."),
    ] = None
    elements: Annotated[
        str | None,
        option(
            "--elements",
            "SET",
            "The unknowns: cartesian, equinoctial, cometary, keplerian or gauss.",
        ),
    ] = None
    fix: Annotated[
        list[str] | None, option("--fix", "NAME[=VALUE]", "Hold an element. Repeatable.")
    ] = None
    prior: Annotated[
        list[str] | None,
        option("--prior", "NAME=VALUE,SIGMA", "What is known of an element. Repeatable."),
    ] = None
    solver: Annotated[
        str | None, option("--solver", "NAME", "qr, gauss, cauchy or cauchy-differences.")
    ] = None

    def applied_to(self, setup: "Setup") -> "Setup":
        return setup.with_method(
            epoch=self.epoch,
            nongrav=self.nongrav,
            nongrav_law=self.nongrav_law,
            preliminary=self.preliminary,
            triplet=None if self.triplet is None else _triplet(self.triplet),
            elements=self.elements,
            solver=self.solver,
            fix=dict(map(_fixed, self.fix)) if self.fix else None,
            priors=dict(map(_prior, self.prior)) if self.prior else None,
        )


@dataclass(frozen=True)
class Tables:
    residuals: Annotated[
        str | None,
        option("--residuals", "FILE", "Write the residuals: .csv, .parquet, or ADES .psv or .xml."),
    ] = None
    equations: Annotated[
        str | None, option("--equations", "CSV", "Write the equations of condition, for `solve`.")
    ] = None
    history: Annotated[str | None, option("--history", "CSV", "Write the iterations.")] = None

    def check(self, inputs: list[str]) -> None:
        from piazzi.pipeline.exchange.residual_files import residual_format
        from piazzi.pipeline.exchange.writing import check_output

        if self.residuals is not None:
            residual_format(self.residuals)
        for path in filter(None, vars(self).values()):
            check_output(path, inputs)

    def write(self, fits: "list[Fit]", setup: "Setup") -> None:
        from piazzi.pipeline.correction.export import export_equations, export_history
        from piazzi.pipeline.exchange.residual_files import write_residuals
        from piazzi.pipeline.exchange.residuals import residual_table
        from piazzi.pipeline.text import write_csv

        if self.residuals:
            write_residuals(self.residuals, residual_table(fits), [one.arc for one in fits])
        if self.history:
            write_csv(self.history, export_history(fits[0]))
        if self.equations and fits[0].orbit:
            elements = setup.fit_settings(fits[0].designation).correction.elements
            write_csv(self.equations, export_equations(fits[0], elements))


@with_option_groups
def fit(
    method: Method,
    tables: Tables,
    inputs: Inputs,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE...", help="Astrometry: files, folders, or - for stdin."),
    ] = None,
    mpc: Annotated[
        list[str] | None, option("--mpc", "NAME", "Fetch this object from the MPC. Repeatable.")
    ] = None,
    start: Annotated[
        str | None, option("--start", "ORBIT", "Start from this orbit and not from scratch.")
    ] = None,
    roots: Annotated[bool, typer.Option("--roots", help="Show the preliminary orbits.")] = False,
    compare_nongrav: Annotated[
        bool, typer.Option("--compare-nongrav", help="Fit without --nongrav's terms too.")
    ] = False,
    jobs: Jobs = None,
    json: JsonFlag = False,
) -> None:
    """Fit orbits from scratch to every object in the files."""
    from piazzi.api._batch import fit_each
    from piazzi.api._inputs import load_arcs, starting_orbits

    setup = method.applied_to(inputs.setup())
    if compare_nongrav and not setup.fit_settings().nongrav:
        raise InputError("--compare-nongrav needs the terms to try, such as --nongrav A2.")
    tables.check(files or [])
    arcs = load_arcs(_sources(files or [], mpc or [], setup), inputs.object, setup, quiet=not json)
    if len(arcs) > 1 and (tables.equations or tables.history):
        raise InputError("--equations and --history are for one object. Name it with --object.")

    fits, documents = [], []
    for one in fit_each(arcs, setup, jobs, starting_orbits(start, arcs)):
        fits.append(one)
        document = _document(one, setup, method.elements, compare_nongrav)
        if json:
            print_json(document)
        else:
            documents.append(document)
    if not json:
        print_text(_report(documents, roots))
    if any(vars(tables).values()):
        tables.write(fits, setup)
    raise typer.Exit(0 if all(one.outcome.succeeded for one in fits) else 1)


def _sources(files: list[str], designations: list[str], setup: "Setup") -> "list[Source]":
    if not files and not designations:
        raise InputError("Give a file of astrometry, or an object to fetch with --mpc.")
    if not designations:
        return [*files]
    from piazzi.flows.mpc import fetch_observations

    settings = setup.config.mpc if setup.config else None
    return [*files, *(fetch_observations(name, settings) for name in designations)]


def _document(fit: "Fit", setup: "Setup", elements: str | None, compare: bool) -> "Document":
    from piazzi.pipeline.exchange.document import fit_document
    from piazzi.pipeline.exchange.elements import element_set_document

    document = fit_document(fit)
    if elements and fit.orbit:
        with suppress(InputError):  # A hyperbola has no equinoctial elements, for one.
            document["element_set"] = element_set_document(fit.orbit, elements)
    if compare:
        from piazzi.pipeline.fit import fit_arc
        from piazzi.pipeline.significance import judge_terms

        epoch = fit.orbit.state.epoch_jd_tdb if fit.orbit else None
        settings = replace(setup.fit_settings(fit.designation), nongrav=(), epoch_jd_tdb=epoch)
        document["gravity_only"] = _document(fit_arc(fit.arc, settings), setup, elements, False)
        document["nongrav_test"] = (test := judge_terms(fit)) and test._asdict()
    return document


def _report(documents: "list[Document]", roots: bool) -> str:
    from piazzi.pipeline.reports.fit import batch_report, fit_report, nongrav_report, roots_report

    blocks = [fit_report(documents[0]) if len(documents) == 1 else batch_report(documents)]
    blocks += [roots_report(document) for document in documents if roots]
    blocks += [nongrav_report(document) for document in documents if "gravity_only" in document]
    return "\n\n".join(blocks)


def _triplet(text: str) -> tuple[int, ...]:
    try:
        return tuple(map(int, text.split(",")))
    except ValueError:
        raise InputError(f"--triplet needs three numbers, as 1,11,21, not {text!r}.") from None


def _fixed(text: str) -> tuple[str, float | None]:
    name, equals, value = text.partition("=")
    try:
        return name.strip(), float(value) if equals else None
    except ValueError:
        raise InputError(f"--fix needs NAME or NAME=VALUE, as e=1, not {text!r}.") from None


def _prior(text: str) -> tuple[str, tuple[float, float]]:
    name, _, numbers = text.partition("=")
    try:
        value, sigma = map(float, numbers.split(","))
    except ValueError:
        raise InputError(f"--prior needs NAME=VALUE,SIGMA, as e=0.1,0.05, not {text!r}.") from None
    return name.strip(), (value, sigma)

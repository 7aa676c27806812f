"""`piazzi mass`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from piazzi.cli._options import Files, Inputs, Jobs, Nongrav, option, with_option_groups
from piazzi.cli._output import JsonFlag, print_json, print_results, print_text, warn
from piazzi.ephemeris.errors import InputError

if TYPE_CHECKING:
    from piazzi.api.mass import Mass


@dataclass(frozen=True)
class Weighing:
    """What to weigh, and how."""

    perturber: Annotated[
        list[str] | None,
        option("--perturber", "NAME", "A planet, an asteroid, or an object in FILE. Repeatable."),
    ] = None
    perturber_orbit: Annotated[
        list[str] | None,
        option("--perturber-orbit", "FILE", "The orbit of a perturber that the ephemeris lacks."),
    ] = None
    method: Annotated[
        str | None, option("--method", "variational|trial", "The default is variational.")
    ] = None
    start_gm: Annotated[
        str | None, option("--start-gm", "GM,...", "Start here, in km^3/s^2; one per perturber.")
    ] = None
    trial_gm: Annotated[
        str | None, option("--trial-gm", "GM,GM,GM...", "Trial values in km^3/s^2.")
    ] = None
    trial_reciprocal_masses: Annotated[
        str | None, option("--trial-reciprocal-masses", "M,M,M...", "Trial values as Sun / mass.")
    ] = None
    era_years: Annotated[
        str | None, option("--era-years", "YEAR,...", "Where the eras to leave out begin.")
    ] = None
    prior: Annotated[
        list[str] | None,
        option("--prior", "NAME=GM,SIGMA", "Another perturber's mass, in km^3/s^2. Repeatable."),
    ] = None
    diameter: Annotated[
        list[str] | None,
        option("--diameter", "NAME=KM[,SIGMA]", "For a perturber's density. Repeatable."),
    ] = None
    exact_forces: Annotated[
        bool, typer.Option("--exact-forces", help="Allow for no error in the other forces.")
    ] = False


@with_option_groups
def mass(
    files: Files,
    weighing: Weighing,
    inputs: Inputs,
    nongrav: Nongrav = None,
    residuals: Annotated[
        str | None, option("--residuals", "FILE", "Write them with and without the mass, as CSV.")
    ] = None,
    output: Annotated[
        list[str] | None,
        option("--output", "FILE", "Write the table of masses: .csv, .ecsv or .tex."),
    ] = None,
    figures: Annotated[
        str | None,
        option("--figures", "FILE", "Save them, each with its name added: .pdf, .svg or .png."),
    ] = None,
    search: Annotated[
        bool, typer.Option("--search", help="Only rank the objects by what they would tell.")
    ] = False,
    sums_of: Annotated[
        int | None,
        option(
            "--sums-of", "N", "FILE is a table of trial masses and sums of N squared residuals."
        ),
    ] = None,
    jobs: Jobs = None,
    json: JsonFlag = False,
) -> None:
    """Weigh planets or asteroids by their pull on all the test bodies in the files."""
    from piazzi.api import mass as api
    from piazzi.api._values import as_numbers
    from piazzi.pipeline.reports.mass import ranking_report

    if sum([bool(residuals), search, sums_of is not None]) > 1:
        raise InputError("Give only one of --residuals, --search and --sums-of.")
    names = [name.strip() for text in weighing.perturber or () for name in text.split(",")]
    if search and (output or figures):
        raise InputError("--output and --figures are for masses, and not for --search.")
    api.check_outputs(residuals, output or [], figures, files, weighing.perturber_orbit or [])
    if sums_of is not None:
        if len(files) != 1 or len(names) != 1:
            raise InputError("--sums-of takes one table and one --perturber.")
        _show([api.mass_from_sums(files[0], names[0], residuals=sums_of)], json, output, figures)
        return
    problem = api.MassProblem(
        files,
        names,
        config=inputs.setup().with_method(nongrav=nongrav),
        method=weighing.method,
        perturber_orbit=weighing.perturber_orbit,
        start_gm_km3_s2=as_numbers(weighing.start_gm),
        trial_gm_km3_s2=as_numbers(weighing.trial_gm),
        trial_reciprocal_masses=as_numbers(weighing.trial_reciprocal_masses),
        era_years=as_numbers(weighing.era_years),
        priors=api.as_priors(_named("--prior", weighing.prior)),
        diameters=api.as_diameters(_named("--diameter", weighing.diameter)),
        exact_forces=weighing.exact_forces,
        object=inputs.object,
        jobs=jobs,
    )
    if search:
        rankings, whole = problem.search()
        for rows, left_out in rankings:
            if json:
                for row in rows:
                    print_json(row)
            elif rows:
                print_text(ranking_report(rows))
            for line in left_out:
                warn(line)
    else:
        masses, whole = problem.solve()
        _show(masses, json, output, figures)
        if residuals:
            api.write_mass_residuals(residuals, masses)
    raise typer.Exit(0 if whole else 1)


def _named(flag: str, texts: list[str] | None) -> dict[str, tuple[float, ...]]:
    from piazzi.api._values import as_numbers

    pairs = [text.partition("=") for text in texts or ()]
    if not all(name and values for name, _, values in pairs):
        raise InputError(f"{flag} takes a name, an equals sign and numbers, as in davida=2,0.7.")
    return {name.strip(): as_numbers(values) for name, _, values in pairs}


def _show(masses: "list[Mass]", json: bool, tables: list[str] | None, figures: str | None) -> None:
    from piazzi.api.mass import save_mass_figures, write_masses

    documents = (one.to_document() for one in masses)
    print_results(documents, lambda: "\n\n".join(map(str, masses)), json)
    for path in tables or ():
        write_masses(masses, path)
    if figures:
        save_mass_figures(figures, masses)

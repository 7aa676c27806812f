"""The commands that write astrometry: `piazzi convert` and `simulate`."""

import re
import sys
from dataclasses import dataclass, replace
from typing import Annotated

import typer

from piazzi.cli._options import ConfigFile, Files, Objects, Reading, option, with_option_groups
from piazzi.cli._output import JsonFlag, print_json, warn
from piazzi.ephemeris.errors import InputError

Output = Annotated[
    str | None, typer.Option("--output", "-o", metavar="FILE", help="By default, standard output.")
]
Format = Annotated[
    str | None, option("--format", "obs80|psv|xml|csv", "By default the output's suffix, or psv.")
]


@with_option_groups
def convert(
    files: Files,
    reading: Reading,
    output: Output = None,
    format: Format = None,
    object: Objects = None,
    config: ConfigFile = None,
    json: JsonFlag = False,
) -> None:
    """Merge astrometry of any format into one file."""
    from piazzi.api._setup import Setup
    from piazzi.api.convert import run_conversion

    output = None if output == "-" else output
    if json and not output:
        raise InputError("--json prints a report of the conversion, so it needs --output.")
    setup = replace(Setup.load(config), reading=reading.changes())
    conversion = run_conversion(files, output, format, object, setup)
    if json:
        print_json(conversion.to_document())
    elif output:
        warn(f"Wrote {conversion.written:,} observations to {output}.")
    else:
        _print_astrometry(conversion.text)
    if conversion.unwritten:
        raise typer.Exit(1)


@dataclass(frozen=True)
class Scene:
    """What is observed, when, from where and how well."""

    at: Annotated[
        list[str] | None,
        option("--at", "UTC", "A date, or FIRST..LAST/COUNT for evenly spaced ones. Repeatable."),
    ] = None
    elements: Annotated[
        str | None, option("--elements", "NAME=VALUE,...", "Six elements, in place of ORBIT.")
    ] = None
    epoch: Annotated[str | None, option("--epoch", "JD_TDB", "The epoch of --elements.")] = None
    object: Annotated[
        list[str] | None,
        option("--object", "NAME", "Only this object of ORBIT, or a name for --elements."),
    ] = None
    site: Annotated[
        list[str] | None,
        option("--site", "CODE", "Or longitude,latitude[,height]. Several take turns [500]."),
    ] = None
    sigma: Annotated[float, typer.Option(metavar="ARCSEC", help="The error per coordinate.")] = 0.5
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed, the same errors.")] = 0
    min_elongation: Annotated[
        float, typer.Option(metavar="DEG", help="Drop the dates when it is nearer to the Sun.")
    ] = 0.0
    plant: Annotated[
        list[str] | None,
        option("--plant", "NAME=GM", "Give a perturber this GM, in km^3/s^2. Repeatable."),
    ] = None


@with_option_groups
def simulate(
    scene: Scene,
    orbit: Annotated[
        str | None, typer.Argument(metavar="[ORBIT]", help="Orbits, as `piazzi orbit` reads them.")
    ] = None,
    perturber_orbit: Annotated[
        list[str] | None,
        option(
            "--perturber-orbit", "FILE", "The orbit of a planted body that the ephemeris lacks."
        ),
    ] = None,
    output: Output = None,
    format: Format = None,
    config: Annotated[
        str | None, option("--config", "YAML", "Private sites, and the forces on --elements.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Write simulated astrometry of an orbit, marked as simulated."""
    from piazzi.api.simulate import run_simulation

    output = None if output == "-" else output
    if json and not output:
        raise InputError("--json prints a report of what was written, so it needs --output.")
    pairs = re.split(r"[,;\s]+", re.sub(r"\s*=\s*", "=", scene.elements or ""))
    simulated = run_simulation(
        orbit,
        perturber_orbit,
        at=scene.at or [],
        epoch=scene.epoch,
        object=scene.object,
        output=output,
        format=format,
        config=config,
        elements=_values(list(filter(None, pairs)), "e=0.1"),
        sites=tuple(scene.site or ["500"]),
        sigma_arcsec=scene.sigma,
        seed=scene.seed,
        min_elongation_deg=scene.min_elongation,
        planted_gm_km3_s2=_values(scene.plant or [], "ceres=70"),
    )
    count = len(simulated.observations)
    if not output:
        _print_astrometry(simulated.text())
    elif json:
        print_json({"schema": 1, "simulated": True, "format": simulated.format, "written": count})
    else:
        warn(f"Wrote {count:,} simulated observations to {output}.")


def _values(pairs: list[str], example: str) -> dict[str, float]:
    values = {}
    for pair in pairs:
        name, _, number = pair.rpartition("=")
        try:
            value = float(number)
        except ValueError:
            name = ""
        if not name.strip() or name.strip() in values:
            raise InputError(f"Give each name once with a number, as in {example}, not {pair!r}.")
        values[name.strip()] = value
    return values


def _print_astrometry(text: str) -> None:
    """The very bytes that a file would hold, whatever the terminal's encoding."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())

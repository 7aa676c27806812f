"""Arguments and options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import NONGRAV_TERMS

if TYPE_CHECKING:
    from piazzi.api._setup import Setup

NONGRAV_METAVAR = ",".join(NONGRAV_TERMS)


def option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, show_default=False)


Files = Annotated[
    list[str],
    typer.Argument(metavar="FILE", help="Astrometry: files, folders, or - for standard input."),
]
Objects = Annotated[list[str] | None, option("--object", "NAME", "Only this object. Repeatable.")]
Epoch = Annotated[
    str | None,
    option("--epoch", "JD_TDB", "The epoch of the orbit: a Julian date or a day, in TDB."),
]
Nongrav = Annotated[
    str | None,
    option("--nongrav", NONGRAV_METAVAR, "Non-gravitational terms to fit too, auto or none."),
]
ConfigFile = Annotated[str | None, option("--config", "YAML", "Settings, as for `run`.")]
SiteList = Annotated[
    str | None, option("--sites", "FILE", "A list of sites, in the MPC's format, to add to ours.")
]
Jobs = Annotated[
    int | None, option("--jobs", "N", "Processes to fit in. By default, all cores for a batch.")
]


@dataclass(frozen=True)
class Reading:
    """What astrometry files cannot say for themselves."""

    same: Annotated[
        list[str] | None,
        option("--same", "NAME=OTHER", "Two designations of one object. Repeatable."),
    ] = None
    date_order: Annotated[
        str | None, option("--date-order", "dmy|mdy", "How to read 03/04/2021 in a table.")
    ] = None
    day_count: Annotated[
        str | None, option("--day-count", "mjd|spreadsheet", "How to read 44259.5 in a table.")
    ] = None
    time_scale: Annotated[
        str | None, option("--time-scale", "utc|tai|tt|tdb", "The scale of a table's times.")
    ] = None
    ra_unit: Annotated[
        str | None, option("--ra-unit", "degrees|hours|radians", "The unit of a table's RA.")
    ] = None
    default_station: Annotated[
        str | None, option("--default-station", "CODE", "The site of rows that name none.")
    ] = None
    default_object: Annotated[
        str | None, option("--default-object", "NAME", "The object of rows that name none.")
    ] = None

    def changes(self) -> dict[str, Any]:
        """Fields of `ReadSettings`."""
        identities: dict[str, tuple[str, ...]] = {}
        for text in self.same or ():
            name, *others = (part.strip() for part in text.split("="))
            if not (name and others and all(others)):
                raise InputError(f'--same needs two names, as "2015 AB=2009 RF5", not {text!r}.')
            identities[name] = (*identities.get(name, ()), *others)
        given = {field.name: getattr(self, field.name) for field in fields(Reading)[1:]}
        return given | {"identities": identities}


@dataclass(frozen=True)
class Inputs(Reading):
    """Which observations to take, and the settings under which to weight and fit them."""

    object: Objects = None
    config: ConfigFile = None
    set: Annotated[
        list[str] | None, option("--set", "KEY=VALUE", "Change one setting. Repeatable.")
    ] = None
    sites: SiteList = None
    force_in: Annotated[
        list[str] | None,
        option("--force-in", "LINE", "Never reject this line: 12, 12-20 or FILE:12. Repeatable."),
    ] = None
    force_out: Annotated[
        list[str] | None, option("--force-out", "LINE", "Never use this line. Repeatable.")
    ] = None

    def setup(self) -> "Setup":
        from piazzi.api._setup import Setup

        return replace(
            Setup.load(self.config, self.set or ()),
            reading=self.changes(),
            weighting={"site_list_file": self.sites},
            force_in=tuple(self.force_in or ()),
            force_out=tuple(self.force_out or ()),
        )


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of options as one parameter. Typer sees its fields."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}
    grouped = [p for group in groups.values() for p in inspect.signature(group).parameters.values()]
    flat = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *grouped) if p.name not in groups]

    @wraps(command)
    def flattened(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    vars(flattened)["__signature__"] = inspect.Signature(flat)
    flattened.__annotations__ = {p.name: p.annotation for p in flat}
    return flattened

"""The commands on a store: `piazzi dashboard`, `diff`, `export`, `report` and `prune`."""

import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from piazzi.cli._output import JsonFlag, binary_output, print_json, print_table, print_text
from piazzi.cli.orbits import KernelStart, KernelStop
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.reports.formatting import format_size, format_value

if TYPE_CHECKING:
    from piazzi.flows.store.catalogue import ObjectRow
    from piazzi.flows.store.comparison import MassChange, OrbitChange, RunComparison

DEFAULT_STORE = Path("piazzi-store")

StoreOption = Annotated[Path, typer.Option("--store", metavar="DIR", help="The store's folder.")]
RunArgument = Annotated[
    str, typer.Argument(metavar="[RUN]", help="A run's number, latest, or a reduction's name.")
]
_WIDEST_VALUE = 60


def dashboard(
    store: StoreOption = DEFAULT_STORE,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 picks a free one.")
    ] = 8050,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    allow_remote: Annotated[
        bool, typer.Option("--allow-remote", help="Permit a --host beyond loopback, with a token.")
    ] = False,
    token: Annotated[
        str | None,
        typer.Option(envvar="PIAZZI_DASHBOARD_TOKEN", help="What every visitor must present."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another host name to answer to. May be repeated."),
    ] = None,
) -> None:
    """Serve the results in a store, read-only, for a browser."""
    from piazzi.dashboard.server import address_of, check_store, choose_access, listen, serve

    access = choose_access(
        host, allow_remote=allow_remote, token=token, allowed_hosts=allow_host or ()
    )
    check_store(store)
    with listen(host, port) as listener:
        print_text(f"Dashboard: {address_of(listener)}")
        serve(store, listener, access)


def diff(
    old: Annotated[
        str | None, typer.Argument(metavar="[OLD]", help="By default, the run before the latest.")
    ] = None,
    new: Annotated[
        str | None, typer.Argument(metavar="[NEW]", help="By default, the last of its reduction.")
    ] = None,
    limit: Annotated[
        int, typer.Option(metavar="N", min=0, help="Rows of the table; 0 for all.")
    ] = 20,
    store: StoreOption = DEFAULT_STORE,
    json: JsonFlag = False,
) -> None:
    """Compare two runs: the settings, the outcomes, and each orbit's shift in sigmas.

    A run is its number, latest, or a reduction's name. A name alone gives that reduction's last
    two runs. With --json the first line compares the runs, and each further line an object.
    """
    from piazzi.api.upkeep import comparing

    with comparing(old, new, store, -1 if json else limit or -1) as (summary, changes):
        if json:
            print_json({"schema": 1, **summary.to_document()})
            for change in changes:
                print_json(asdict(change))
        else:
            _print_summary(summary)
            _print_objects(list(changes), summary.differing)


def export(
    run: RunArgument = "latest",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default, standard output."),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="csv, json, parquet, mpcorb, comet, mpc_orb, mpc_orb_0.7 or spk. "
            "By default the suffix, or csv.",
        ),
    ] = None,
    object: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this object. May be repeated.")
    ] = None,
    epoch: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Propagate the orbits to this day or Julian date (TDB)."),
    ] = None,
    start: KernelStart = None,
    stop: KernelStop = None,
    masses: Annotated[
        bool, typer.Option("--masses", help="The table of masses instead: csv, ecsv or latex.")
    ] = False,
    store: StoreOption = DEFAULT_STORE,
    json: JsonFlag = False,
) -> None:
    """Write a run's catalogue: each object's outcome and orbit."""
    from piazzi.api.upkeep import catalogue_bytes, export

    if json and format not in (None, "json"):
        raise InputError(f"--json and --format {format} ask for different formats.")
    format = "json" if json else format
    which: dict[str, Any] = {"run": run, "object": object, "store": store}
    which |= {"epoch": epoch, "start": start, "stop": stop, "masses": masses}
    if output and str(output) != "-":
        export(output, format=cast("Any", format), **which)
    else:
        stream = binary_output(format) if format in ("parquet", "spk") else sys.stdout.buffer
        stream.writelines(catalogue_bytes(format or "csv", **which))


def report(
    run: RunArgument = "latest",
    object: Annotated[
        str | None, typer.Option(metavar="NAME", help="One object, in place of the whole run.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default, run-N.html or the like."),
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Save its figures too, each with its name added: .pdf, .svg or .png.",
        ),
    ] = None,
    store: StoreOption = DEFAULT_STORE,
) -> None:
    """Write a run or an object as one self-contained HTML file."""
    from piazzi.api.upkeep import report

    print_text(str(report(output, run=run, object=object, figures=figures, store=store)))


def prune(
    keep_last: Annotated[
        int | None, typer.Option(metavar="N", help="Keep each reduction's last N completed runs.")
    ] = None,
    keep_days: Annotated[
        float | None, typer.Option(metavar="DAYS", help="Keep the runs younger than this.")
    ] = None,
    keep: Annotated[
        list[int] | None, typer.Option(metavar="RUN", help="Keep this run too. May be repeated.")
    ] = None,
    reduction: Annotated[
        str | None, typer.Option(metavar="NAME", help="Remove only runs of this reduction.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would go, and remove nothing.")
    ] = False,
    store: StoreOption = DEFAULT_STORE,
    json: JsonFlag = False,
) -> None:
    """Remove old runs, and the results that no other run needs.

    A run stays if any rule keeps it. The last completed run of each reduction always stays.
    """
    from piazzi.api.upkeep import prune

    pruned = prune(
        keep_last=keep_last,
        keep_days=keep_days,
        keep=keep or (),
        reduction=reduction,
        dry_run=dry_run,
        store=store,
    )
    if json:
        return print_json(vars(pruned))
    verb = "Would remove" if dry_run else "Removed"
    runs = ", ".join(map(str, pruned.removed))
    freed = "" if dry_run else f", and freed {pruned.freed_bytes / 1e6:,.1f} MB"
    print_text(
        f"{verb} run{'s' * (len(pruned.removed) > 1)} {runs}." if runs else "No run to remove."
    )
    return print_text(f"Kept {len(pruned.kept):,}{freed}.")


def _print_summary(summary: "RunComparison") -> None:
    old, new = summary.old, summary.new
    counts = ", ".join(f"{number:,} {kind}" for kind, number in summary.counts.items())
    print_text(f"Run {old.id} ({old.name}) to run {new.id} ({new.name}): {counts}.")
    if not summary.settings:
        print_text("The settings are the same.")
    for difference in (*summary.settings, *summary.provenance):
        print_text(f"  {difference.key}: {_brief(difference.old)} -> {_brief(difference.new)}")
    for mass in summary.masses:
        print_text(_mass_line(mass))


def _brief(value: object) -> str:
    """Without its middle if it is long, for two paths differ at their ends."""
    from piazzi.flows.store.encoding import to_json

    text, kept = to_json(value), _WIDEST_VALUE // 3
    return text if len(text) <= _WIDEST_VALUE else f"{text[:kept]}...{text[-kept:]}"


def _mass_line(mass: "MassChange") -> str:
    before = format_value(mass.old_gm_km3_s2, mass.old_gm_sigma_km3_s2)
    after = format_value(mass.new_gm_km3_s2, mass.new_gm_sigma_km3_s2)
    if mass.shift_sigmas is None:
        before, after = ("none" if text == "-" else f"{text} km³/s²" for text in (before, after))
        return f"GM of {mass.perturber}: {before} -> {after}"
    shift = format_size(mass.shift_sigmas)
    return f"GM of {mass.perturber}: {before} -> {after} km³/s², {shift} sigma"


def _print_objects(changes: list["OrbitChange"], total: int) -> None:
    def both(change: "OrbitChange", describe: Callable[["ObjectRow"], object]) -> str:
        texts = [str(describe(entry)) for entry in (change.old, change.new) if entry]
        return " -> ".join(dict.fromkeys(texts))

    rows = [
        (
            *(change.object, change.change, format_size(change.shift_sigmas)),
            both(change, lambda entry: entry.outcome),
            both(change, lambda entry: entry.observations.get("used")),
            both(change, lambda entry: format_size(entry.rms_arcsec)),
        )
        for change in changes
    ]
    if rows:
        print_text()
        print_table(("object", "change", "shift (sigma)", "outcome", "used", "RMS (″)"), rows)
    if total > len(rows):
        print_text(f"... and {total - len(rows):,} more. --limit 0 lists them all.")

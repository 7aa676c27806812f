"""`piazzi prune`."""

from typing import Annotated

import typer

from piazzi.cli._output import JsonFlag, print_json, print_text
from piazzi.cli._store import DEFAULT_STORE, StoreOption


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
    from piazzi.flows.store.pruning import Retention, prune_store

    retention = Retention(keep_last, keep_days, tuple(keep or ()), reduction)
    pruned = prune_store(store, retention, dry_run=dry_run)
    if json:
        return print_json(vars(pruned))
    verb = "Would remove" if dry_run else "Removed"
    runs = ", ".join(map(str, pruned.removed))
    freed = "" if dry_run else f", and freed {pruned.freed_bytes / 1e6:,.1f} MB"
    print_text(
        f"{verb} run{'s' * (len(pruned.removed) > 1)} {runs}." if runs else "No run to remove."
    )
    return print_text(f"Kept {len(pruned.kept):,}{freed}.")

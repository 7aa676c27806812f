"""Two runs side by side."""

from dataclasses import dataclass

from piazzi.dashboard.queries.runs import Paging, Window
from piazzi.flows.store import comparison
from piazzi.flows.store.comparison import Comparison, OrbitChange
from piazzi.flows.store.reader import StoreReader
from piazzi.flows.store.runs import Run

MOST_MEASURED = 600
"""Shifts that a page works out while its reader waits. Those of consecutive runs are stored."""


@dataclass(frozen=True)
class CompareView(Comparison):
    ranked: bool
    """False when too many orbits differ to rank at once, so that only this page is measured."""
    objects: list[OrbitChange]
    paging: Paging


def compare_view(
    store: StoreReader, old: Run, new: Run, window: Window
) -> tuple[CompareView, list[float]]:
    """The view, and for its figure every shift that is known."""
    pending = comparison.differing_objects(store, old, new)
    summary = comparison.compare_runs(store, old, new, pending)
    ranked = new.previous_run == old.id or summary.counts["changed"] <= MOST_MEASURED
    wanted = slice(window.offset, window.offset + window.size)
    known = comparison.measured(store, old, new, pending if ranked else pending[wanted])
    view = CompareView(
        **vars(summary),
        ranked=ranked,
        objects=list(comparison.orbit_changes(store, old, new, known[wanted] if ranked else known)),
        paging=window.of(len(pending)),
    )
    return view, [item.shift_sigmas for item in known if item.shift_sigmas is not None]

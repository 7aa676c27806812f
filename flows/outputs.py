"""Exporting a finished run to the files that its config names."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from piazzi.ephemeris.errors import PiazziError
from piazzi.flows.config import Config
from piazzi.flows.report import RunReport
from piazzi.flows.store.export import export_run
from piazzi.flows.store.reader import StoreReader


def write_outputs(config: Config, report: RunReport) -> RunReport:
    """The run is stored by now, so a file that cannot be written is only a problem to report."""
    for target in map(Path, config.outputs):
        with suppress(OSError):  # The export will then say what is wrong.
            target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with StoreReader(config.store_folder) as store:
                export_run(store, report.run, target)
        except PiazziError as error:
            summary, problems = f"{report.summary}\n{error}", [*report.problems, str(error)]
            report = replace(report, summary=summary, problems=problems, succeeded=False)
        else:
            report = replace(report, summary=f"{report.summary}\nWrote {target}")
    return report

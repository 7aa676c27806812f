"""Find_Orb's batch program, `fo`, with all the planets and the Moon."""

import json
import subprocess
from itertools import groupby
from pathlib import Path
from tempfile import mkdtemp

from benchmarks.drivers import Document, time_fit

# By default it stops widening the arc after 20 s, and on a slow machine then gives a wrong orbit.
SETTINGS = ("PERTURBERS=7fe", "IOD_TIMEOUT=3600")
COMETARY = ("q", "e", "i", "asc_node", "arg_per", "Tp")


def fit(path: Path) -> list[Path]:
    """An object at a time: `fo` loses rows of a PSV file that holds many, and then crashes."""
    results = []
    for text in _objects_in(path):
        folder = Path(mkdtemp(dir=Path.cwd()))
        (file := folder / path.name).write_text(text)
        if not subprocess.run(["fo", file, *SETTINGS, "-q", "-i", "-O", folder]).returncode:
            results.append(folder / "total.json")
    return results


def _objects_in(path: Path) -> list[str]:
    if path.suffix != ".psv":
        return [path.read_text()]
    version, header, *rows = path.read_text().splitlines(keepends=True)
    objects = groupby(rows, key=lambda row: row.partition("|")[0])
    return ["".join([version, header, *rows]) for _, rows in objects]


def orbits_of(results: list[Path]) -> dict[str, Document]:
    """It names a numbered object as "(1)", and gives heliocentric ecliptic elements."""
    return {
        name.partition(")")[0].lstrip("("): {
            "epoch_jd_tdb": one["elements"]["epoch"],
            "cometary": [one["elements"][key] for key in COMETARY],
        }
        for path in results
        for name, one in json.loads(path.read_text(errors="replace"))["objects"].items()
    }


if __name__ == "__main__":
    time_fit(fit, orbits_of)

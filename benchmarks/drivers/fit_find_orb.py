"""Find_Orb's batch program, `fo`, with all the planets and the Moon."""

import json
import subprocess
from pathlib import Path

from benchmarks.drivers import Document, time_fit

RESULTS = Path.cwd() / "total.json"
ALL_PLANETS = "PERTURBERS=7fe"
COMETARY = ("q", "e", "i", "asc_node", "arg_per", "Tp")


def fit(path: Path) -> None:
    """With `-i` it ignores any orbit that it has saved."""
    subprocess.run(["fo", path, ALL_PLANETS, "-q", "-i", "-O", RESULTS.parent], check=True)


def orbits_of(_: None) -> dict[str, Document]:
    """It names a numbered object as "(1)", and gives heliocentric ecliptic elements."""
    objects = json.loads(RESULTS.read_text(errors="replace"))["objects"]
    return {
        name.partition(")")[0].lstrip("("): {
            "epoch_jd_tdb": one["elements"]["epoch"],
            "cometary": [one["elements"][key] for key in COMETARY],
        }
        for name, one in objects.items()
    }


if __name__ == "__main__":
    time_fit(fit, orbits_of, RESULTS.unlink)

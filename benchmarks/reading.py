"""How long simulated 80-column files take to read, and in how much memory.

Each size is read in a fresh process, so that its peak memory is its own.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SIZES = (100_000, 1_000_000)
RECORDS_PER_OBJECT = 20
# About the share of spacecraft records, and of six-decimal times, in the MPC's recent files.
SPACECRAFT_SHARE, FINE_SHARE = 0.02, 0.3


def write_records(path: Path, count: int) -> None:
    """Random positions and times, the objects interleaved as in a survey's nightly file."""
    from piazzi.pipeline.core.designations import pack

    random = np.random.default_rng(count)
    names = [pack(str(1 + 7 * number)) for number in range(count // RECORDS_PER_OBJECT)]
    limits = (len(names), 25, 12, 28e6, 24, 60, 60e3, 2, 90, 60, 60e2, 80, 5, 1000)
    draws = random.integers(0, np.array(limits, dtype=int), (count, len(limits)))
    with path.open("w") as file:
        for row in draws:
            name, year, month, day, h, m, s, south, d, am, arcsec, mag, site, chance = row.tolist()
            fine, in_space = chance < 1000 * FINE_SHARE, chance >= 1000 * (1 - SPACECRAFT_SHARE)
            date = f"{2000 + year} {1 + month:02d} {1 + day / 1e6:09.6f}"
            ra = f"{h:02d} {m:02d} {s / 1e3:06.3f}"
            dec = f"{'+-'[south]}{d:02d} {am:02d} {arcsec / 1e2:05.2f}"
            date, ra, dec = (text if fine else text[:-1] + " " for text in (date, ra, dec))
            station = "C51" if in_space else ("G96", "703", "F51", "T05", "691")[site]
            start = f"{names[name]:14}{'S' if in_space else 'C'}{date}"
            file.write(f"{start}{ra}{dec:21}{14 + mag / 10:<5.1f}GV~1a2b{station}\n")
            if in_space:
                position = f"1 +{s / 10:10.4f} -{arcsec:10.4f} +{day / 1e4:10.4f}"
                file.write(f"{names[name]:14}s{date}{position:40}~1a2b{station}\n")


def measure(path: str) -> dict[str, float]:
    from piazzi.pipeline.formats.astrometry.read import read_astrometry

    wall, cpu = time.perf_counter(), time.process_time()
    found = read_astrometry(path)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    # Not getrusage, whose peak would be that of the parent, which wrote the file.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return {
        "records": len(found.observations) + len(found.excluded),
        "excluded": len(found.excluded),
        "seconds": wall,
        "cpu_seconds": cpu,
        "peak_mb": int(status["VmHWM"].split()[0]) * 1024 / 1e6,
    }


def run() -> dict[str, object]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for count in SIZES:
            path = Path(folder) / "simulated.obs80"
            write_records(path, count)
            results.append(json.loads(subprocess.check_output([sys.executable, __file__, path])))
    small, large = results
    return {"small": small, "large": large, "growth": large["cpu_seconds"] / small["cpu_seconds"]}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1]) if sys.argv[1:] else run(), indent=2))

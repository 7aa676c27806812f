import pytest

from tests.scenes import asteroid, nights, observe, save


@pytest.fixture
def batch(tmp_path):
    """Five objects that converge, and one with too few observations."""
    times = nights(-40, -20, -8, 0, 9, 25, 45)
    orbits = [asteroid(f"2020 S{letter}", a_au=2.3 + n / 10) for n, letter in enumerate("ABCDE")]
    tables = [observe(orbit, times) for orbit in orbits]
    return save(tmp_path / "batch.psv", *tables, observe(asteroid("2020 SZ"), times[:2]))

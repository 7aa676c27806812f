import numpy as np
import pytest
from jplephem.spk import SPK

from piazzi.ephemeris.bodies import ASTEROIDS, body_name
from piazzi.ephemeris.constants import AU_KM, J2000_JD, KM3_S2_PER_AU3_DAY2
from piazzi.ephemeris.errors import InputError, OutsideEphemerisError
from piazzi.ephemeris.model import KernelFiles
from piazzi.ephemeris.planets import load_ephemeris
from tests.validation.asteroids import jpl_ephemeris

TIMES = np.array([-164_360.5, -72_683.25, -8.5, 9_000.125, 237_431.5])


def by_jplephem(path, center, target):
    with SPK.open(path) as spk:
        segments = [s for s in spk.segments if (s.center, s.target) == (center, target)]
        return np.array([
            np.concatenate(segment.compute_and_differentiate(J2000_JD, days))
            for days in TIMES
            for segment in segments
            if segment.start_jd <= J2000_JD + days <= segment.end_jd
        ])  # fmt: skip


@pytest.mark.parametrize(
    ("body", "links"),
    [
        ("sun", [(0, 0, 10)]),
        ("jupiter", [(0, 0, 5)]),
        ("earth", [(0, 0, 3), (0, 3, 399)]),
        ("moon", [(0, 0, 3), (0, 3, 301)]),
        *((body.name, [(0, 0, 10), (1, 10, body.naif_id)]) for body in ASTEROIDS),
    ],
)
def test_states_match_jplephem_to_a_centimetre(body, links):
    ephemeris = jpl_ephemeris()
    theirs_km = sum(by_jplephem(ephemeris.paths[file], *link) for file, *link in links)
    assert np.abs(ephemeris.states(body, TIMES) * AU_KM - theirs_km).max() < 1e-5


# Park et al. 2021, table 2, and the asteroids' entries in DE440's comments.
@pytest.mark.parametrize(
    ("body", "gm_km3_s2"),
    [
        ("earth", 398_600.435507),
        ("moon", 4_902.800118),
        ("jupiter", 126_712_764.1),
        ("ceres", 62.62890),
        ("pallas", 13.66588),
        ("vesta", 17.28823),
    ],
)
def test_each_body_has_its_own_mass(body, gm_km3_s2):
    assert load_ephemeris().gm(body) * KM3_S2_PER_AU3_DAY2 == pytest.approx(gm_km3_s2, rel=1e-6)


@pytest.mark.parametrize("tdb_days", [-170_000.0, 240_000.0, np.nan])
def test_a_date_outside_the_ephemeris_gives_the_covered_range(tdb_days):
    with pytest.raises(OutsideEphemerisError, match="covers 1549-12-31 to 2650-01-25"):
        load_ephemeris().state("earth", tdb_days)


def test_a_users_own_kernels_are_used(tmp_path):
    default = load_ephemeris()
    (tmp_path / "mine.bsp").symlink_to(default.paths[0])
    own = load_ephemeris(KernelFiles(planets=str(tmp_path / "mine.bsp")))
    assert own.name.startswith("mine + ")
    assert own.digest() == default.digest()


def test_a_kernel_that_will_not_do_is_named(tmp_path):
    (tmp_path / "notes.bsp").write_text("not a kernel")
    with pytest.raises(InputError, match=r"notes\.bsp: cannot be read as an SPK kernel"):
        load_ephemeris(KernelFiles(planets=str(tmp_path / "notes.bsp")))
    with pytest.raises(InputError, match="no type 2 ICRF segment for ceres"):
        load_ephemeris(KernelFiles(asteroids=str(load_ephemeris().paths[0])))


def test_bodies_are_found_as_people_name_them():
    assert [body_name(text) for text in ("Jupiter", "4", "(1) Ceres")] == [
        "jupiter",
        "vesta",
        "ceres",
    ]
    with pytest.raises(InputError, match="Did you mean saturn"):
        body_name("Satrun")

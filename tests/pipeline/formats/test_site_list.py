import json
import pickle
from dataclasses import replace
from pathlib import Path

import pytest

from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.sites import Site
from piazzi.pipeline.core.observations import Astrometry
from piazzi.pipeline.error_model.settings import WeightSettings
from piazzi.pipeline.formats.error_model import with_files
from piazzi.pipeline.formats.site_list import read_site_list
from piazzi.pipeline.observations.prepare import prepare_arcs
from tests.pipeline.observations.places import places, prepared

LISTING = """<pre>
Code  Long.   cos      sin    Name
005   2.231000.659891+0.748875Meudon
247                           Roving Observer
500   0.0000 0.00000 +0.00000 Geocentric
Z0Z 203.744090.936241-0.351543Cerro Peñón &amp; Co.
</pre>
"""
SITES = [
    Site.from_parallax("005", "Meudon", 2.231, 0.659891, 0.748875),
    Site("247", "Roving Observer", None),
    Site("500", "Geocentric", (0, 0, 0)),
    Site.from_parallax("Z0Z", "Cerro Peñón & Co.", 203.74409, 0.936241, -0.351543),
]


def saved(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "ObsCodes"
    path.write_bytes(text.encode(encoding))
    return str(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_mpcs_page_however_saved(tmp_path, encoding):
    assert read_site_list(saved(tmp_path, LISTING.replace("\n", " \r\n"), encoding)) == tuple(SITES)


@pytest.mark.parametrize(
    "entry",
    [
        {"Longitude": 2.231, "cos": 0.659891, "sin": 0.748875, "Name": "Meudon"},
        {"longitude": "2.231", "rhocosphi": "0.659891", "rhosinphi": "0.748875", "name": "Meudon"},
    ],
)
def test_json(tmp_path, entry):
    text = json.dumps({"005": entry, "247": {"Name": "Roving Observer"}})
    assert read_site_list(saved(tmp_path, text)) == tuple(SITES[:2])
    assert read_site_list(saved(tmp_path, f"```json\n{text}\n```\n")) == tuple(SITES[:2])


def test_the_list_adds_to_the_installed_one(tmp_path):
    table = places(2, station=["Z0Z", "046"])
    assert len(prepared(table)) == 1
    path = saved(tmp_path, LISTING)
    settings = pickle.dumps(with_files(WeightSettings(site_list_file=path)))
    Path(path).unlink()
    (arc,) = prepare_arcs(Astrometry(table), replace(pickle.loads(settings), debias=False))
    assert len(arc) == 2


def test_a_list_is_never_passed_over_nor_stale(tmp_path):
    settings = WeightSettings(site_list_file=saved(tmp_path, LISTING))
    with pytest.raises(RuntimeError, match="not been loaded"):
        settings.known_sites()
    assert "Z0Z" in with_files(settings).known_sites()
    saved(tmp_path, LISTING.replace("Z0Z", "Z1Z"))
    assert "Z0Z" not in with_files(settings).known_sites()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Not found", "holds no sites"),
        (LISTING.replace("0.659891+", "0.65989l+"), "line 3: expected a code"),
        (LISTING.replace("0.659891", "0.159891"), "line 3: site 005 is 0.766 Earth radii"),
        ('{"005": {"Longitude": 2', "not valid JSON"),
        ('{"005": 2}', "site '005' is unusable"),
        ('{"005": {"Longitude": "east", "cos": 1, "sin": 0}}', "site '005' is unusable"),
    ],
)
def test_a_damaged_list_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_site_list(saved(tmp_path, text))

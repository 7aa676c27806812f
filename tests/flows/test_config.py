import gzip
import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from piazzi import InputError
from piazzi.ephemeris.constants import KM3_S2_PER_AU3_DAY2
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.flows.config import load_config
from piazzi.flows.config.examples import FOLDER, example_names
from piazzi.flows.config.schema import all_keys, json_schema
from piazzi.pipeline.core.settings import Correction, FitSettings, Limits, PreliminarySettings


@pytest.fixture
def config(tmp_path):
    def load(text, *overrides, name="my.yaml"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return load_config(tmp_path / name, overrides)

    return load


def test_an_empty_config_gives_the_settings_of_a_plain_fit(config):
    assert config("# nothing yet\n").settings() == FitSettings()
    assert config("forces:\nweighting:\n  rules:\n").settings() == FitSettings()
    assert load_config(None).settings() == FitSettings()


def test_each_choice_reaches_the_settings_of_the_fit(config):
    settings = config(
        """
        preliminary: {method: gauss-1801, triplet: [2, 12, 21]}
        forces: {perturbers: [Jupiter, 4], relativity: sun, j2: false, nongrav: "a2, A1"}
        correction:
          elements: keplerian
          solver: cauchy
          fixed: {e: 0.1, i_deg: }
          priors: {a_au: [2.7, 1e-2]}
          epoch_jd_tdb: 2461000.5
        rejection: {reject_chi2: 16}
        budget: {max_seconds: 3, max_integrations: 1_000}
        """
    ).settings()
    assert settings.preliminary == PreliminarySettings("gauss-1801", (2, 12, 21))
    assert settings.model.perturbers == ("sun", "jupiter", "vesta")
    assert (settings.model.relativity, settings.model.j2) == ("sun", False)
    assert settings.nongrav == ("A1", "A2")
    fixed, priors = {"e": 0.1, "i_deg": None}, {"a_au": (2.7, 0.01)}
    assert settings.correction == Correction("keplerian", "cauchy", fixed, priors, 2461000.5)
    assert (settings.rejection.reject_chi2, settings.rejection.recovered_below_chi2) == (16, 14)
    assert settings.budget == Limits(3, 1000)


def test_a_mass_given_in_the_config_replaces_that_of_the_ephemeris(config):
    [(body, change)] = config("forces: {gm_km3_s2: {Ceres: 70}}").settings().model.gm_changes
    assert (load_ephemeris().gm(body) + change) * KM3_S2_PER_AU3_DAY2 == pytest.approx(70)


def test_the_key_decides_the_type_and_not_the_spelling(config):
    loaded = config(
        """
        name: no
        objects: [00433, K24Y04R, 1E5]
        hindcast: {until: 1802-01-01}
        weighting:
          debias: no
          rules: [{station: 005, sigma_arcsec: 1e-1}, {station: 010, after: 2001-02-03, scale: 2}]
        reading: {identities: {433: 1898 DQ}}
        stages: [{name: s, function: "json:dumps", options: {a: 1e-5, b: 005, c: "7", d: [True]}}]
        """
    )
    assert (loaded.name, loaded.objects) == ("no", ("433", "2024 YR4", "1E5"))
    assert loaded.hindcast.until == "1802-01-01"
    assert loaded.weighting.debias is False
    first, second = loaded.weighting.rules
    assert (first.station, first.sigma_arcsec, second.station) == ("005", 0.1, "010")
    assert loaded.reading.identities == {"433": ("1898 DQ",)}
    assert loaded.stages[0].options == {"a": 1e-5, "b": "005", "c": "7", "d": [True]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name: a\nsorces: x", r"line 2: sorces: there is no such key. Did you mean sources\?"),
        ("weighting:\n\n  debais: true", r"line 3: weighting.debais: .* mean debias\?"),
        ("weighting:\n  rules:\n  - sigma: 3", r"line 3: .* mean sigma_arcsec"),
        ("debias: true", r"line 1: .* mean weighting.debias\?"),
        ("mass:\n  perturber: jupiter", r"line 2: .* mean perturbers\?"),
        ("name: a\nstore: s\nname: b", r"line 3: 'name' is given twice \(first on line 1\)"),
        ("budget:\n  max_seconds: soon", r"line 2: budget.max_seconds: expected a number"),
        ("budget:\n  max_seconds: nan", r"line 2: .* finite"),
        ("budget:\n  max_seconds: -1", r"line 2: .* greater than 0"),
        ("budget:\n  max_seconds:3", r"line 2: .* space missing"),
        ("forces:\n  perturbers:\n  - mars\n  - jupitre", r"line 4: .* mean jupiter\?"),
        ("forces:\n  nongrav: [A4]", r"line 2: .*'A1', 'A2', 'A3', 'DT' or 'S0'"),
        ("\ncorrection: {solver: magic}", r"line 2: .*magic"),
        ("correction:\n  epoch_jd_tdb: 60000", r"line 2: .* no Julian date"),
        ("preliminary:\n  method: gaus", r"line 2: .*gaus"),
        ("preliminary:\n  triplet: [1, 1, 2]", r"line 1: .* three different"),
        ("rejection: {reject_chi2: 4, recover_chi2: 5}", r"line 1: .* not be above"),
        ("schedule:\n  cron: 61 * * * *", r"line 1: .* not a cron schedule"),
        ("schedule: {cron: 0 3 * * *, timezone: Palermo}", r"No time zone 'Palermo'"),
        ("hindcast:\n  places: 2", r"line 1: hindcast.until: this is required"),
        ("sources:\n  - {mpc: 1, run: 2}", r"line 2: .* just one of"),
        ("sources:\n  - *.obs80", r"line 2: .* quotes"),
        ("weighting:\n\tdebias: true", r"line 2: .* not tabs"),
        ("name: 'open\nstore: x\n", r"line 1: this is not valid YAML"),
        ("name: !!python/object/apply:os.getcwd []", r"line 1: .* may not use the tag"),
        ("- a\n- b", r"`key: value`"),
        ("variants: []", r"line 1: variants: there is no such key"),
        ("extends: my.yaml", r"line 1: .* circle"),
        ("\nextends: absent.yaml", r"line 2: extends: There is no config file"),
        ("overrides:\n  433:\n    mass: {}", r"line 3: overrides.433.mass: there is no such key"),
        ("overrides:\n  433: {}\n  00433: {}", r"line 3: .* same object"),
        ("sweep:\n  weighting.debias: true", r"line 2: .* list of values"),
        ("sweep:\n  weighting.debias:\n  - true\n  - maybe", r"line 4: .* true or false"),
        ("stages: [{name: fit, function: 'a:b'}]", r"built-in stage"),
        ("a: &a [*a]", r"go on too far"),
        ("a: " + "[" * 5000, r"nested too deeply"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(config, text, message):
    with pytest.raises(InputError, match=message) as error:
        config(text)
    assert "my.yaml" in str(error.value)


def test_all_mistakes_are_listed_and_none_twice(config):
    with pytest.raises(InputError) as error:
        config("nmae: a\nforces: {j2: perhaps}\noverrides: {1: {}, 2: {}}")
    assert re.findall(r"line (\d)", str(error.value)) in (["1", "2"], ["2", "1"])


def test_aliases_work_but_cannot_multiply_without_end(config):
    shared = config("overrides:\n  1: &a {forces: {j2: false}}\n  2: {<<: *a, budget: {}}")
    assert not shared.batch_settings().of("2").fitting.model.j2
    bomb = ["a0: &a0 [x, x]", *(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]" for n in range(30))]
    with pytest.raises(InputError, match="go on too far"):
        config("\n".join(bomb))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("  ", "\xa0\xa0").encode(),
        lambda text: gzip.compress(text.encode(), mtime=0),
    ],
)
def test_how_the_file_was_saved_makes_no_difference(tmp_path, save):
    (tmp_path / "c.yaml").write_bytes(save("description: Cérès\nweighting:\n  debias: false\n"))
    loaded = load_config(tmp_path / "c.yaml")
    assert (loaded.description, loaded.weighting.debias) == ("Cérès", False)


def test_a_path_is_relative_to_where_it_was_written(config, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    config("name: base\nsources: data\\a.obs80\nforces: {j2: no}", name="common/base.yaml")
    text = "extends: common/base.yaml\noutputs: out.csv\nforces.relativity: sun"
    loaded = config(text, "solve.table_file=t.csv")
    assert Path(loaded.sources[0].path) == tmp_path / "common" / "data" / "a.obs80"
    assert Path(loaded.outputs[0]) == tmp_path / "out.csv"
    assert Path(loaded.solve.table_file) == tmp_path / "elsewhere" / "t.csv"
    assert loaded.store_folder == tmp_path / "elsewhere" / "piazzi-store"
    assert (loaded.name, loaded.forces.j2, loaded.forces.relativity) == ("my", False, "sun")


def test_set_changes_one_key_and_leaves_its_neighbours():
    changes = ["mass.method=variational", "weighting.rules.0.sigma_arcsec=3", "hindcast=null"]
    changes += ["weights=false", "schedule.cron=*/5 * * * *", "objects=[1, 2024 YR4]"]
    loaded = load_config("ceres", changes)
    assert (loaded.mass.method, loaded.mass.perturbers) == ("variational", ("jupiter",))
    assert [rule.sigma_arcsec for rule in loaded.weighting.rules] == [3, None, None]
    assert (loaded.hindcast, loaded.weights) == (None, None)
    assert (loaded.schedule.cron, loaded.objects) == ("*/5 * * * *", ("1", "2024 YR4"))
    assert load_config(None, {"forces.nongrav": ["A2"], "forces.j2": False}).forces.j2 is False
    with pytest.raises(InputError, match=r"--set forces.j3=no: forces.j3: there is no such key"):
        load_config("ceres", ["forces.j3=no"])
    with pytest.raises(InputError, match="KEY=VALUE"):
        load_config("ceres", ["forces.j2"])


def test_an_override_is_laid_over_the_general_settings(config):
    loaded = config("forces: {j2: no}\noverrides:\n  K24Y04R:\n    forces.nongrav: A2")
    special, general = (
        loaded.batch_settings().of("2024 YR4").fitting,
        loaded.batch_settings().of("433").fitting,
    )
    assert (special.nongrav, special.model.j2) == (("A2",), False)
    assert (general.nongrav, general.model.j2) == ("auto", False)


def test_a_sweep_is_every_combination(config):
    text = "sweep:\n  weighting.debias: [yes, no]\n  full:\n  fast: {forces.perturbers: planets}"
    variants = config(text).variants
    assert [(v.name, v.weighting.debias, len(v.settings().model.perturbers)) for v in variants] == [
        ("my [full, weighting.debias=yes]", True, 27),
        ("my [full, weighting.debias=no]", False, 27),
        ("my [fast, weighting.debias=yes]", True, 11),
        ("my [fast, weighting.debias=no]", False, 11),
    ]


@pytest.mark.parametrize("name", example_names())
def test_a_resolved_config_is_itself_a_config(name, tmp_path):
    resolved = load_config(name).model_dump(mode="json")
    (tmp_path / "again.yaml").write_text(json.dumps(resolved, ensure_ascii=False), encoding="utf-8")
    assert load_config(tmp_path / "again.yaml").model_dump(mode="json") == resolved


@pytest.mark.parametrize("name", [*example_names(), "starter"])
def test_the_schema_accepts_the_examples(name):
    written = yaml.safe_load((FOLDER / f"{name}.yaml").read_text(encoding="utf-8"))
    jsonschema.validate(json.loads(json.dumps(written, default=str)), json_schema())


@pytest.mark.parametrize("wrong", [{"sorces": []}, {"forces": {"relativity": "some"}}])
def test_the_schema_refuses_mistakes(wrong):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(wrong, json_schema())


def test_every_line_that_the_starter_suggests_is_valid(config):
    starter = (FOLDER / "starter.yaml").read_text(encoding="utf-8").split("\n", 5)[5]
    loaded = config(re.sub(r"(?m)^( *)# ", r"\1", starter))
    assert len(loaded.variants) == 2
    assert loaded.batch_settings().of("99942").fitting.nongrav == ("A2",)


def test_the_manual_lists_every_key():
    manual = (Path(__file__).parents[2] / "docs/reference/config.md").read_text(encoding="utf-8")
    assert [key for key in all_keys() if f"`{key.rpartition('.')[2]}`" not in manual] == []


def test_init_writes_a_config_and_overwrites_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init").status == 0
    assert load_config("piazzi.yaml").sources[0].path == str(tmp_path / "observations")
    assert (
        json.loads(Path("piazzi.schema.json").read_text())
        == cli("init", "--schema", "--json").json[0]
    )
    Path("piazzi.yaml").write_text("name: mine")
    refused = cli("init")
    assert (refused.status, Path("piazzi.yaml").read_text()) == (2, "name: mine")
    assert "exists already" in refused.err


@pytest.mark.parametrize("name", example_names())
def test_a_copied_example_has_all_its_inputs(cli, tmp_path, name):
    assert cli("init", tmp_path / "copy", "--example", name).status == 0
    plan = cli(
        "run", tmp_path / "copy" / f"{name}.yaml", "--dry-run", "--json", "--store", tmp_path / "s"
    )
    assert plan.status == 0
    assert {change["reason"] for change in plan.json} == {"new"}
    assert not (tmp_path / "s").exists()


def test_names_may_be_parted_by_commas_but_a_path_is_left_whole(config):
    text = "forces:\n  perturbers: Jupiter, Saturn\noutputs: a,b.csv\n"
    loaded = config(text, "objects=00433,2024 YR4", "preliminary.triplet=2,12,21")
    assert loaded.forces.perturbers == ("jupiter", "saturn")
    assert (loaded.objects, loaded.preliminary.triplet) == (("433", "2024 YR4"), (2, 12, 21))
    assert [Path(output).name for output in loaded.outputs] == ["a,b.csv"]


@pytest.mark.parametrize(("on", "off"), [("true", "false"), ("Yes", "no"), ("on", "OFF")])
def test_a_stage_is_switched_by_any_word_for_true_and_false(config, on, off):
    loaded = config(f"mass: {on}\nweights: {off}")
    assert (loaded.mass.perturbers, loaded.weights) == (("jupiter",), None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sources: obs.csv\noutputs: ./obs.csv", "line 2: outputs: .* is a source"),
        ("stages: [{name: x, function: mine.f}]", "line 1: .* not of the form module:function"),
        ("weighting: {plugin: mine.f}", "line 1: .*module:function"),
        ("preliminary: herget", "not 'herget'. The keys here are method, triplet"),
    ],
)
def test_a_slip_that_would_spoil_a_run_is_refused_on_loading(config, text, message):
    with pytest.raises(InputError, match=message):
        config(text)

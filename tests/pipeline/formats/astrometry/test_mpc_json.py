import json

import pytest

from piazzi import InputError
from tests.pipeline.formats.astrometry.samples import (
    CCD,
    CSV,
    LATER,
    SPACECRAFT,
    as_xml,
    assert_same,
    case,
    csv_records,
    put,
    read,
    reasons,
)

LINES = (CCD, LATER, *SPACECRAFT)
ADES_DF = [
    {key.lower(): value or None for key, value in row.items()} | {"Obstype": "optical"}
    for row in csv_records()
]
SAVED = {
    "OBS80": ([{"OBS80": "\n".join(LINES), "XML": None}], LINES),
    "OBS_DF": ([{"OBS_DF": [{"obs80": x} for x in (CCD, LATER, "\n".join(SPACECRAFT))]}], LINES),
    "records": ([{"original_record": x} for x in (CCD, LATER, "".join(SPACECRAFT))], LINES),
    "XML": ([{"XML": "\n".join(as_xml(*csv_records()))}, 200], CSV),
    "ADES_DF": ({"ADES_DF": ADES_DF}, CSV),
    "ADES_DF's rows alone": (ADES_DF, CSV),
}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(("content", "plain"), SAVED.values(), ids=SAVED)
def test_json_reads_as_the_records_in_it(content, plain, indent):
    found = read(json.dumps(content, indent=indent))
    assert_same(found, read(*plain))
    assert not found.excluded + found.notices


def test_the_mpcs_download(data):
    text = case(data, "mpc_records.json").read_text()
    assert_same(read(text), read(*(record["original_record"] for record in json.loads(text))))


def test_a_saved_reply_is_one_object_under_its_latest_designation():
    lines = (put(CCD, 6, "K09R05F"), put(LATER, 1, " " * 12), *SPACECRAFT)
    found = read(json.dumps([{"OBS80": "\n".join(lines)}]))
    assert found.observations.designation.tolist() == ["2021 EA1"] * 3


def test_a_reply_may_be_longer_than_any_line():
    found = read(json.dumps([{"OBS80": f"{CCD}\n" + "COM a remark\n" * 90_000 + LATER[:60]}]))
    assert (len(found.observations), list(reasons(found))) == (1, [90_002])


@pytest.mark.parametrize(
    ("text", "message"),
    [(json.dumps([{"OBS80": CCD}])[:-9], "cut short"), ('[{"XML": null}]', "no observations")],
)
def test_damaged_or_empty_json_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(("above", "below"), [("```json", "```"), ("// From the MPC", "")])
def test_a_reply_may_have_been_pasted(above, below):
    assert_same(read(above, json.dumps([{"OBS80": CCD}]), below), read(CCD))

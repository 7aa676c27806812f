import pytest

from piazzi import InputError
from piazzi.pipeline.solvers.brackets import bracket_table, eliminate_all
from piazzi.pipeline.solvers.published import audit


def test_gausss_slips_are_found(pallas, printed):
    found = audit(pallas, printed)
    slips = {slip.quantity: slip for slip in found.slips}
    assert {name for name in slips if "," not in name} == {"(ce)", "(df)", "(ef)", "(ff)"}
    assert slips["(bb,1)"][1:] == (2_458_225, pytest.approx(2_061_568, abs=0.5), True)
    assert slips["(dn,1)"].expected == pytest.approx(-slips["(dn,1)"].printed, abs=0.005)
    assert not slips["(ff)"].carried
    assert found.true_sum_of_squares > 85_095


def test_one_miscopied_bracket_explains_a_whole_row(pallas, printed):
    (cause,) = audit(pallas, printed).causes
    # From his own figures, apart from (bb,1): (ab) = ((bn,1) − (bn)) (aa) / −(an).
    # The rounding of (an) alone leaves that uncertain by 0.1.
    assert cause.used == pytest.approx((-138_534 + 580_104) * 5.91569 / 371.09, abs=0.1)
    assert (cause.bracket, len(cause.explains)) == ("(ab)", 6)


def test_his_brackets_lead_to_his_solution(pallas, printed):
    implied = audit(pallas, printed).solution_from_brackets
    for name in ("dZ", "dpi", "dphi", "dOmega", "di"):
        assert implied[name] == pytest.approx(printed[name], rel=0.002)


def test_a_sound_table_passes_and_a_planted_misprint_does_not(pallas):
    brackets = {k: float(f"{v:.6g}") for k, v in bracket_table(eliminate_all(pallas)).items()}
    assert audit(pallas, brackets).slips == ()
    (slip,) = audit(pallas, brackets | {"(cd,2)": 1.21178}).slips
    assert (slip.quantity, slip.carried) == ("(cd,2)", False)


def test_a_few_brackets_in_any_spelling_are_enough(pallas):
    (slip,) = audit(pallas, {"[ba]": 7203.91, "bb, 1": 2_458_225}).slips
    assert slip.quantity == "(bb,1)"


def test_an_unknown_quantity_is_refused(pallas):
    with pytest.raises(InputError, match=r"'\(aa,1\)' is neither"):
        audit(pallas, {"(aa,1)": 1.0})

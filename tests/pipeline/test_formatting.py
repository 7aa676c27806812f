import pytest

from piazzi.pipeline.reports.formatting import (
    format_chance,
    format_dec,
    format_ra,
    format_size,
    format_value,
)


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (2.7658123, 0.000123, "2.76581 ± 0.00012"),
        (2.7658123, 0.000996, "2.7658 ± 0.0010"),
        (1047.35, 2.04, "1047.3 ± 2.0"),
        (38011.4, 1234.0, "38000 ± 1200"),
        (-2.9018e-14, 1.859e-16, "(-2.902 ± 0.019)e-14"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (2459101.0394224626, 6.5e-7, "2459101.03942246 ± 0.00000065"),
        (1.5, None, "1.5"),
        (1.0, 0.0, "1"),
        (None, 1.0, "-"),
        (float("nan"), 1.0, "-"),
    ],
)
def test_digits_match_the_sigma(value, sigma, text):
    assert format_value(value, sigma) == text


def test_sizes_have_three_digits():
    assert [format_size(x) for x in (0.012345, 12.345, 123456.0)] == ["0.0123", "12.3", "123,000"]


def test_sexagesimal_angles_carry_and_keep_their_sign():
    assert format_ra(152.289713526) == "10 09 09.531"
    assert format_ra(359.9999999) == "00 00 00.000"
    assert format_dec(-0.5) == "-00 30 00.00"
    assert format_dec(29.9999999) == "+30 00 00.00"


@pytest.mark.parametrize(
    ("chance", "text"),
    [(0, "<0.01%"), (0.0123, "1.2%"), (0.994, "99%"), (199 / 200, ">99%"), (1, ">99%")],
)
def test_a_chance_is_never_nought_or_certain(chance, text):
    assert format_chance(chance) == text

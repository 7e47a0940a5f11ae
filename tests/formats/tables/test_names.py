"""The matcher of column names."""

import pytest

from beamstudio.formats.tables import names


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("Pol_Angle [deg]", "polangle"),
        ("pol angle (°)", "polangle"),
        ("Az_real_deg", "azreal"),
        ("ψ", "psi"),
        ("B_ℓ²", "bl2"),
        ("bl_sq", "bl2"),
        ("2:TT", "tt"),
        ("NET_uK_rts", "net"),
        ("deg", "deg"),
    ],
)
def test_a_key_has_no_case_punctuation_or_unit(name, key):
    assert names.key_of(name) == key


def test_a_squared_name_is_told_from_a_squared_unit():
    assert all(map(names.is_squared, ["B²", "B_ell^2", "b**2", "bl_sq"]))
    assert not any(map(names.is_squared, ["TT [uK^2]", "col2", "sqrt_b"]))


@pytest.mark.parametrize(
    ("columns", "index"),
    [
        (["det_net", "net"], 1),
        (["noise", "net"], 1),
        (["name", "det_net"], 1),
        (["name", "NET_150GHz"], 1),
        (["name", "det_net_f090"], 1),
        (["net_90", "net_150"], None),
        (["magnet", "net_error"], None),
    ],
)
def test_a_plain_name_wins_and_two_bands_are_a_choice(columns, index):
    assert names.best_match(columns, ["net", "noise"]) == index


def test_row_numbers_times_and_identifiers_are_bookkeeping_but_quantities_are_not():
    assert all(map(names.is_index_name, ["", "Unnamed: 0", "index", "__index_level_0__", "#"]))
    assert all(map(names.is_bookkeeping, ["time", "start_time", "det_id", "Serial No", "MJD"]))
    assert not any(map(names.is_bookkeeping, ["time_constant", "integration time", "spectral_index", "width", "net"]))

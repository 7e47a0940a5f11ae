"""Passbands from real files, from synthetic tables as people save them, and from top hats."""

import numpy as np
import pytest
from astropy.io import fits

from beamstudio.beam.passband import parse_top_hat
from beamstudio.core.errors import InputError, Question
from beamstudio.formats.passbands.reader import read_passband
from beamstudio.formats.spectrum import read_spectrum
from beamstudio.formats.windows.published import read_reference
from beamstudio.present.describe import describe

NU = np.arange(50, 190.0)
BAND, UPPER = (np.exp(-0.5 * ((NU - centre) / 6) ** 2) for centre in (90, 150))
CENTRE = 90 * (90**2 + 3 * 6**2) / (90**2 + 6**2)
"""⟨ν³⟩/⟨ν²⟩ of that Gaussian."""


def save(tmp_path, header, *columns):
    np.savetxt(tmp_path / "band.txt", np.column_stack(columns), header=header)
    return tmp_path / "band.txt"


LAYOUTS = {
    "bare": ("", NU, BAND),
    "bare Hz": ("", NU * 1e9, BAND),
    "MHz": ("freqMHz response", NU * 1e3, BAND),
    "THz": ("Frequency (THz)  Transmission (%)", NU / 1e3, 100 * BAND),
    "wavenumber": ("k[cm⁻¹] T", NU / 29.9792458, BAND),
    "wavelength": ("wavelength_um throughput", 299792.458 / NU, BAND),
    "comment": ("A synthetic band.\nColumn 1 is the wavelength in mm, and then the band", 299.792458 / NU, BAND),
    "descending": ("", NU[::-1], BAND[::-1]),
    "repeated": ("", NU.repeat(2), BAND.repeat(2)),
    "dB": ("nu S21_dB", NU, 10 * np.log10(BAND)),
    "errors": ("", NU, BAND, 0.02 * BAND + 0.01),
    "named errors first": ("response_err response nu", 0 * NU + 1, BAND, NU),
    "NaN": ("", NU, np.where(NU == 140, np.nan, BAND)),
    "two bands": ("nu f090 f150", NU, BAND, UPPER),
    "two bare bands": ("", NU, UPPER, 0.1 * BAND),
    "stacked": ("band nu T", np.repeat([150, 90], len(NU)), np.r_[NU, NU], np.r_[UPPER, BAND]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_band(tmp_path, layout):
    band = read_passband(save(tmp_path, *LAYOUTS[layout]), channel="f090", frequency=90)
    assert (band.centre, band.width) == pytest.approx((CENTRE, 12 * np.sqrt(np.pi)), rel=1e-7)
    assert "assumed" in band.convention and not band.reading.warnings(polarised=True)


def test_a_rayleigh_jeans_response_is_divided_by_nu_squared(tmp_path):
    assert read_passband(save(tmp_path, "", NU, BAND), response="rj").centre == pytest.approx(90)


def test_an_outline_keeps_its_vertical_edges(tmp_path):
    band = read_passband(save(tmp_path, "", [70, 80, 80, 100, 100, 110], [0, 0, 1, 1, 0, 0]))
    assert (band.centre, band.width) == pytest.approx((0.75 * (100**4 - 80**4) / (100**3 - 80**3), 20), rel=1e-4)


def test_a_gap_or_a_far_leak_brings_a_warning(tmp_path):
    for rows in ((NU, np.where(NU == 90, np.nan, BAND)), (np.r_[NU, 499, 500, 501], np.r_[BAND, 0, 0.1, 0])):
        assert len(read_passband(save(tmp_path, "", *rows)).reading.warnings(polarised=False)) == 1


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (("nu response", [], []), "no rows|no passband|no table|empty"),
        (("", NU, 0 * NU), "zero at every"),
        (("", NU, np.nan * NU), "fewer than two"),
        (("", NU, 10 * np.log10(BAND)), "decibels"),
        (("", NU / 1e3, BAND), "observing range"),
        (("nu_GHz T", NU * 1e9, BAND), "observing range"),
        (("wavelength T", NU, BAND), "no unit"),
        (("", NU, UPPER), "150.5 GHz, but channel f090"),
        (("", np.r_[NU, NU], np.r_[BAND, UPPER]), "several bands"),
        (("nu a b", NU, BAND, BAND), "a, b.*FILE:NAME.*--channel"),
        (("nu response_RJ", NU, BAND), "--passband-response"),
        (("ell B", NU, BAND), "no passband"),
    ],
)
def test_a_bad_passband_is_refused(tmp_path, table, words):
    with pytest.raises(InputError, match=rf"band\.txt: .*({words})"):
        read_passband(save(tmp_path, *table), channel="f090", frequency=90)


def test_acts_band_is_the_one_that_act_derives(data):
    path = data / "passbands/AdvACT_Passbands.h5.gz"
    band = read_passband(path, channel="dr6_pa5_f090", response="intensity")
    nu, response = np.loadtxt(data / "passbands/passband_dr6_pa5_f090.dat").T
    np.testing.assert_allclose([band.nu, band.response], [nu, response / response.max()], rtol=1e-12)
    assert "overrules" in band.convention and len(band.reading.warnings(polarised=False)) == 1
    assert read_passband(path, frequency=220).name == "PA4_f220"
    with pytest.raises(Question) as raised:
        read_passband(path, channel="f090", frequency=90)
    assert raised.value.choices == ("PA5_f090", "PA6_f090")


def test_trimming_hfi_keeps_the_signal_from_dust(data):
    path = data / "passbands/HFI_RIMO_R4.00_F100_F143.fits"
    band, rows = read_passband(path, channel="f143", frequency=143), fits.getdata(path, "BANDPASS_F143")[1:]
    nu, response = rows["WAVENUMBER"] * 29.9792458, rows["TRANSMISSION"] / rows["TRANSMISSION"].max()
    whole = np.trapezoid(response * nu**4.5 / np.expm1(nu / 408.4), nu)
    assert band.quadrature @ (band.nu**4.5 / np.expm1(band.nu / 408.4)) == pytest.approx(whole, rel=3e-5)
    assert len(band.nu) < 400 and band.nu[-1] < 3 * band.centre


def test_lfi_asks_for_its_response(data):
    path = data / "detectors/RIMO_LFI_npipe5_symmetrized.fits"
    with pytest.raises(Question) as raised:
        read_passband(path, channel="f070")
    assert raised.value.option == "passband_response"
    assert read_passband(path, channel="f070", response="rj").name == "BANDPASS_070"


def test_real_passbands_are_described_and_are_nothing_else(data, cli):
    for path in (data / "passbands").iterdir():
        description = describe(str(path), {})
        assert description["kind"] == "passband" and description["passbands"] and not description["warnings"]
        for reader in (read_reference, read_spectrum):
            with pytest.raises(InputError, match="--passband"):
                reader(path)
        assert "--passband" in cli("export", path, "--unit", "deg", "--hdu", "all", "-o", "w.fits", status=2).err


def test_top_hats():
    for text in ("90GHz,20GHz", "80-100GHz", "80 GHz – 0.1 THz", "90,20GHz", f"90ghz, {2000 / 90}%"):
        assert parse_top_hat(text).nu[[0, -1]] == pytest.approx([80, 100])
    for text in ("band.txt", "90GHz.txt", "80-100GHz.csv", "90GHz/band"):
        assert parse_top_hat(text) is None
    for text in ("90GHz", "90GHz,0.25", "90,25%", "100-80GHz", "90MHz,25%", "90GHz,0%", "90GHz,250%", "90GHz,wide"):
        with pytest.raises(InputError):
            parse_top_hat(text)

"""SACC files, as the sacc library reads them back."""

import json
import sys

import numpy as np
import pytest
from scipy import constants

from beamstudio.core.errors import InputError
from beamstudio.formats.passbands.reader import passband_names, read_passband
from beamstudio.formats.windows.sacc_export import check_available, check_into, write_sacc
from tests.sacc_files import gaussian_channel, spectra

sacc = pytest.importorskip("sacc")

MFLIKE_COLOURS = {"dust": 1.014211375, "cib": 1.018572615, "radio": 0.982552474, "tsz": 0.996049723}
"""Chromatic over achromatic power at ℓ = 300 for `gaussian_channel("f090")`, from mflike 1.0.2."""


@pytest.mark.parametrize("mode_count", [0, 1, 3])
def test_tracers_modes_and_provenance_come_back(tmp_path, mode_count):
    channel, path = gaussian_channel("f090", mode_count=mode_count), tmp_path / ".out.tmp"
    path.touch()
    write_sacc(path, [channel], {"format": 3, "study": "ℓ\n" * 200, "blank": ""}, ["ε = 5%", "two"], None)
    dataset = sacc.Sacc.load_fits(str(path))
    intensity, polarised = dataset.tracers["f090_s0"], dataset.tracers["f090_s2"]
    assert (intensity.spin, polarised.spin, polarised.quantity) == (0, 2, "cmb_polarization")
    assert np.array_equal(intensity.beam, channel.beam) and np.array_equal(polarised.beam, channel.polarised_beam)
    assert np.array_equal(intensity.beam_extra.get("error_modes", np.empty((301, 0))).T, channel.modes)
    assert json.loads(dataset.metadata["beamstudio_history"]) == ["ε = 5%", "two"]
    assert dataset.metadata["beamstudio_format"] == 3
    assert np.array_equal(read_passband(path).nu, channel.passband.nu)


def test_the_tracers_give_mflikes_colour_corrections(tmp_path):
    write_sacc(tmp_path / "out.fits", [gaussian_channel("f090")], {}, [], None)
    tracer = sacc.Sacc.load_fits(str(tmp_path / "out.fits")).tracers["f090_s0"]
    nu, kelvin = tracer.nu, tracer.nu * 1e9 * constants.h / constants.k
    x = kelvin / 2.72548
    cmb = nu**4 * np.exp(x) / np.expm1(x) ** 2
    sources = {"dust": nu**4.5 / np.expm1(kelvin / 19.6), "cib": nu**5.2 / np.expm1(kelvin / 9.6)}
    sources |= {"radio": nu**-0.5, "tsz": cmb * (x / np.tanh(x / 2) - 4)}

    def beam(source):
        return np.trapezoid(tracer.bandpass * source * tracer.beam[300], nu) / np.trapezoid(
            tracer.bandpass * source, nu
        )

    colours = {name: (beam(source) / beam(cmb)) ** 2 for name, source in sources.items()}
    assert colours == pytest.approx(MFLIKE_COLOURS, abs=1e-8)


@pytest.mark.parametrize("container", ["fits", "hdf5"])
def test_a_copy_keeps_all_but_the_matching_tracers(tmp_path, container):
    original, path = spectra(["dr6_pa5_f090", "dr6_pa5_f150"]), tmp_path / "spectra.sacc"
    getattr(original, f"save_{container}")(str(path))
    assert passband_names(path) == ["dr6_pa5_f090", "dr6_pa5_f150"]
    assert read_passband(path, channel="f090").centre == pytest.approx(90.74, abs=0.01)
    channels = [gaussian_channel("pa5_f090"), gaussian_channel("f220", 220)]
    said = " ".join(write_sacc(tmp_path / "out", channels, {"author": "us"}, [], path))
    assert "of dr6_pa5_f090_s0, dr6_pa5_f090_s2" in said and "f220" in said and "dr6_pa5_f150 are unchanged" in said
    copy = sacc.Sacc.load_fits(str(tmp_path / "out"))
    assert np.array_equal(copy.mean, original.mean) and np.array_equal(copy.covariance.dense, original.covariance.dense)
    for new, old in zip(copy.data, original.data, strict=True):
        assert (new.tracers, new["ell"], new["window_ind"]) == (old.tracers, old["ell"], old["window_ind"])
        assert np.array_equal(new["window"].weight, old["window"].weight)
    replaced = copy.tracers["dr6_pa5_f090_s0"]
    assert np.array_equal(replaced.beam, channels[0].beam)
    assert (replaced.map_unit, replaced.metadata, copy.metadata["author"]) == ("uK_CMB", {"SEASON": 6}, "synthetic")
    assert copy.tracers["dr6_pa5_f150_s0"].beam.shape == (299,) and "f220_s2" in copy.tracers


def test_a_file_that_cannot_take_the_tracers_is_refused(tmp_path):
    path = tmp_path / "spectra.fits"
    spectra(["pa5_f090", "pa6_f090"]).save_fits(str(path))
    for names, lmax, words in (
        (["f090"], 300, "any of its tracers pa5_f090, pa6_f090.*--channel"),
        (["f150"], 300, "pa5_f090, pa6_f090, and none.*--channel"),
        (["pa5", "pa5_f090"], 300, "both fit"),
        (["pa5_f090"], 299, "--lmax 300"),
    ):
        with pytest.raises(InputError, match=rf"spectra\.fits: .*{words}"):
            write_sacc(tmp_path / "out", [gaussian_channel(name, lmax=lmax) for name in names], {}, [], path)
        with pytest.raises(InputError, match=words):
            check_into(path, names, lmax)
    for content in (b"1 2\n", path.read_bytes()[:6000]):
        (tmp_path / "bad.fits").write_bytes(content)
        with pytest.raises(InputError, match=r"bad\.fits"):
            check_into(tmp_path / "bad.fits")


def test_a_missing_library_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "sacc", None)
    with pytest.raises(InputError, match="pip install sacc"):
        check_available()

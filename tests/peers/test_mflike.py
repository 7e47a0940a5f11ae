"""Our SACC files in the real mflike."""

import pytest

from beamstudio.formats.windows.sacc_export import write_sacc
from tests.formats.test_sacc_export import MFLIKE_COLOURS
from tests.peers.mflike_colours import colour_corrections
from tests.sacc_files import gaussian_channel, spectra

pytest.importorskip("mflike")


def test_mflike_uses_the_beams_that_were_put_into_a_file_of_spectra(tmp_path):
    spectra(["dr6_pa5_f090", "dr6_pa5_f150"]).save_fits(str(tmp_path / "spectra.fits"))
    channels = [gaussian_channel("f090"), gaussian_channel("f150", 150, mode_count=0)]
    write_sacc(tmp_path / "out.fits", channels, {"version": "3"}, ["a line"], tmp_path / "spectra.fits")
    colours = colour_corrections(tmp_path / "out.fits", ["dr6_pa5_f090", "dr6_pa5_f150"], 300)
    assert colours["dr6_pa5_f090"] == pytest.approx(MFLIKE_COLOURS, abs=1e-8)


def test_mflike_gives_acts_colour_corrections(data):
    colours = colour_corrections(data / "generated/sacc_tracers_pa5_f090_lmax1000.fits", ["dr6_pa5_f090"], [2, 1000])
    assert colours["dr6_pa5_f090"]["radio"][1] < 1 < colours["dr6_pa5_f090"]["dust"][1]
    assert colours["dr6_pa5_f090"]["cib"][0] == pytest.approx(1, abs=1e-4)

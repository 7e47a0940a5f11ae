"""Our foreground windows against the real mflike, and ACT DR6's six CMB beams from its monochromatic ones."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest

from tests.peers.mflike_colours import colour_corrections
from tests.support import window

ACT_ARRAYS = ("pa4_f150", "pa4_f220", "pa5_f090", "pa5_f150", "pa6_f090", "pa6_f150")


@pytest.mark.parametrize("beam", ["gauss:2arcmin", "gauss:2.1x1.9arcmin"])
def test_mflike_finds_our_colour_corrections_in_our_sacc(tmp_path, beam):
    pytest.importorskip("mflike")
    settings = {"channel": "f090", "passband": "93GHz,30%", "measured_on": "uranus", "beam_index": 1.8, "lmax": 3100}
    settings |= {"jitter": "10arcsec", "angles": [0, 60]}
    cmb = window(beam, **settings)
    cmb.write(tmp_path / "beams.fits", "sacc")
    ell = [500, 1500, 3000]
    for component, theirs in colour_corrections(tmp_path / "beams.fits", ["f090"], ell)["f090"].items():
        ours = window(beam, component=component, **settings).window2[ell] / cmb.window2[ell]
        print(component, np.abs(ours / theirs - 1).max())
        assert ours == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize("array", ACT_ARRAYS)
def test_acts_cmb_beams_follow_from_its_monochromatic_ones(array):
    if not (package := importlib.util.find_spec("pspipe_utils")):
        pytest.skip("pspipe-utils holds ACT's beams")
    folder = Path(package.origin).parent / "data"
    mono, cmb = (folder / f"beams/coadd_{array}_night_beam_tform_jitter_{kind}.txt" for kind in ("mono", "cmb"))
    alpha = float(re.search(r"alpha = ([\d.]+)", mono.read_text())[1])
    band = folder / "passbands/AdvACT_Passbands.h5"
    ours = np.sqrt(window(mono, passband=band, measured_on="mono", beam_index=alpha, lmax=5000).window2)
    published = np.loadtxt(cmb, usecols=1)
    print(array, ours[[3000, 5000]] / published[[3000, 5000]] * published[0] - 1)
    assert ours[3000] == pytest.approx(published[3000] / published[0], rel=3e-4)

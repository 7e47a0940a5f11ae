"""Colour corrections from the real mflike, for the tracers of a SACC file."""

import tempfile
from pathlib import Path

import numpy as np

from tests.sacc_files import spectra

COMPONENTS = {"dust": "dust", "cib": "cibp", "radio": "radio", "tsz": "tSZ"}
PARAMETERS = {
    **dict.fromkeys(["a_tSZ", "a_kSZ", "a_p", "a_c", "a_s", "a_gtt", "alpha_p", "alpha_s"], 1.0),
    **{"xi": 0.0, "alpha_tSZ": 0.0, "alpha_dT": -0.6},
    # mflike's index for radio sources is in Rayleigh–Jeans temperature, so this is an intensity of ν^−0.5.
    **{"beta_d": 1.5, "T_effd": 19.6, "beta_p": 2.2, "beta_c": 2.2, "T_d": 9.6, "beta_s": -2.5},
}


def likelihood(path, names):
    """mflike's TT likelihood for the auto-spectra of these channels."""
    import mflike

    data = {"experiments": list(names), "spectra": [{"experiments": [name, name]} for name in names]}
    defaults = {"polarizations": ["TT"], "scales": {"TT": [2, 10**6]}, "symmetrize": False}
    info = {"path": str(path.parent), "data_folder": ".", "input_file": path.name, "data": data, "defaults": defaults}
    # With no install options, cobaya does not look for mflike's own data set.
    return type("TT", (mflike.TT,), {"install_options": {}})(info)


def _foreground_power(like, beam_profile):
    import mflike

    foreground = mflike.TTForeground({"beam_profile": beam_profile})
    foreground.must_provide(fg_totals=like.get_fg_requirements())
    return foreground.get_foreground_model(**PARAMETERS)


def colour_corrections(sacc_path, channel_names, ell):
    """{channel: {component: chromatic over achromatic TT power}} at `ell`, a multipole of 2 or more or an array.

    The channels are named as the tracers are, without _s0. A file with no spectra is given synthetic ones.
    """
    import sacc

    path, ell = Path(sacc_path).absolute(), np.asarray(ell)
    with tempfile.TemporaryDirectory() as folder:
        given = sacc.Sacc.load_fits(str(path))
        if not given.data:
            dataset, path = spectra(channel_names, max(int(ell.max()), 20)), Path(folder) / "spectra.fits"
            dataset.tracers.update(given.tracers)
            dataset.save_fits(str(path))
        like = likelihood(path, channel_names)
    chromatic, achromatic = _foreground_power(like, {"beam_from_file": None}), _foreground_power(like, None)
    rows = np.searchsorted(like.l_bpws, ell)
    assert np.array_equal(like.l_bpws[rows], ell)
    return {
        name: {
            ours: chromatic["tt", theirs, name, name][rows] / achromatic["tt", theirs, name, name][rows]
            for ours, theirs in COMPONENTS.items()
        }
        for name in channel_names
    }

"""Synthetic SACC files of spectra, and synthetic chromatic beams to put into them."""

import numpy as np

from beamstudio.beam.passband import top_hat
from beamstudio.formats.windows.sacc_export import ChannelTracers


def gaussian_channel(name, centre=90, lmax=300, mode_count=2):
    """A diffraction-limited beam of 20′ at `centre` GHz, in a 30% top hat."""
    band, ell = top_hat(centre, 0.3 * centre), np.arange(lmax + 1)
    beam = np.exp(-0.5 * (ell[:, None] * np.radians(20 / 60) / 2.3548 * centre / band.nu) ** 2)
    return ChannelTracers(name, band, beam, 0.99 * beam, 1e-6 * np.outer(np.arange(1, mode_count + 1), ell))


def spectra(names, lmax=300):
    """TT bandpowers of each channel, with windows and a covariance, and tracers with no chromatic beam."""
    import sacc

    dataset, ell = sacc.Sacc(), np.arange(2, lmax + 1)
    weight = np.array([np.isin(ell, part) / len(part) for part in np.array_split(ell, 4)]).T
    for name in names:
        for spin in (0, 2):
            band = {"nu": [80.0, 100.0], "bandpass": [1.0, 1.0], "ell": ell, "beam": np.ones(len(ell))}
            dataset.add_tracer("NuMap", f"{name}_s{spin}", spin=spin, map_unit="uK_CMB", metadata={"SEASON": 6}, **band)
        window = sacc.BandpowerWindow(ell, weight)
        dataset.add_ell_cl("cl_00", f"{name}_s0", f"{name}_s0", ell @ weight, 1 / (ell @ weight), window=window)
    dataset.add_covariance(np.eye(len(dataset.mean)) + 0.1)
    dataset.metadata["author"] = "synthetic"
    return dataset

"""Compute the default sky spectrum with CAMB, into resources/spectrum.txt. It needs the `peers` extra."""

from pathlib import Path

import camb
import numpy as np

LMAX = 8000
PLANCK_2018 = {"H0": 67.36, "ombh2": 0.02237, "omch2": 0.12, "tau": 0.0544, "As": 2.1e-9, "ns": 0.9649, "mnu": 0.06}
TENSORS = {
    "r": 1.0,
    "nt": 0.0,
    "pivot_tensor": 0.05,
    "WantTensors": True,
    "max_l_tensor": 2500,
    "max_eta_k_tensor": 6000,
}


def main() -> None:
    parameters = camb.set_params(lmax=LMAX + 500, lens_potential_accuracy=4, **PLANCK_2018, **TENSORS)
    spectra = camb.get_results(parameters).get_cmb_power_spectra(lmax=LMAX, CMB_unit="muK")
    ell = np.r_[2:200, 200:3000:4, 3000 : LMAX + 1 : 20]
    header = (
        f"l(l+1)C_l/2pi in muK^2, by CAMB {camb.__version__}, for {PLANCK_2018}.\n"
        "The first four are lensed, with no tensors. The last is for r = 1 at 0.05/Mpc, with nt = 0.\n"
        "L TT EE BB TE tensor_BB"
    )
    rows = np.c_[ell, spectra["lensed_scalar"][ell], spectra["tensor"][ell, 2]]
    np.savetxt(Path(__file__).parents[2] / "resources/spectrum.txt", rows, ["%d"] + ["%.5g"] * 5, header=header)


if __name__ == "__main__":
    main()

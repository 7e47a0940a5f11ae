"""Compute the derivatives that `beamstudio forecast` uses with CAMB, into resources/derivatives.txt.

It needs the `peers` extra, and a few minutes. The cosmology is that of spectrum.py, the built-in sky.
"""

from pathlib import Path

import camb
import numpy as np
from spectrum import PLANCK_2018

LMAX = 6000
# Half the span of each central difference: one or two of Planck's standard deviations, well above CAMB's own noise.
STEPS = {"H0": 0.7, "ombh2": 2e-4, "omch2": 1.5e-3, "tau": 0.006, "logA": 0.015, "ns": 0.005, "nnu": 0.1}
FIDUCIAL = {name: value for name, value in PLANCK_2018.items() if name != "As"}
FIDUCIAL |= {"logA": float(np.log(1e10 * PLANCK_2018["As"])), "nnu": 3.044}


def spectra(values: dict[str, float]) -> np.ndarray:
    """The lensed l(l+1)C_l/2pi of TT, EE and TE in muK^2, of shape (LMAX + 1, 3)."""
    values = dict(values)
    amplitude = 1e-10 * np.exp(values.pop("logA"))
    parameters = camb.set_params(lmax=LMAX + 500, lens_potential_accuracy=4, As=amplitude, **values)
    return camb.get_results(parameters).get_lensed_scalar_cls(LMAX, CMB_unit="muK")[:, [0, 1, 3]]


def main() -> None:
    columns, names = [spectra(FIDUCIAL)], ["TT", "EE", "TE"]
    for name, step in STEPS.items():
        above, below = (spectra(FIDUCIAL | {name: FIDUCIAL[name] + sign * step}) for sign in (1, -1))
        columns.append((above - below) / (2 * step))
        names += [f"d{spectrum}/d{name}" for spectrum in ("TT", "EE", "TE")]
    ell = np.r_[2:40, 40:200:5, 200 : LMAX + 1 : 20]  # a cubic spline follows the acoustic peaks between these
    header = (
        f"Lensed l(l+1)C_l/2pi in muK^2 and its derivatives, by CAMB {camb.__version__}, for {FIDUCIAL}.\n"
        f"Central differences, with the steps {STEPS}. logA is ln(1e10 As). Helium follows nucleosynthesis.\n"
        f"L {' '.join(names)}"
    )
    rows = np.c_[ell, np.hstack(columns)[ell]]
    path = Path(__file__).parents[2] / "resources/derivatives.txt"
    np.savetxt(path, rows, ["%d"] + ["%.5g"] * len(names), header=header)


if __name__ == "__main__":
    main()

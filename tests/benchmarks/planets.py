"""Planet maps: the time and memory of a polarised season, and whether the quoted errors cover the truth."""

import resource
import subprocess
import sys
from time import perf_counter

import numpy as np
from astropy.io import fits
from astropy.table import Table

from tests.benchmarks.timing import report
from tests.planets.coverage import CASES, coverage
from tests.planets.polarised_telescope import true_gamma, write_season
from tests.planets.telescope import Optics, true_b2

REALISATIONS = 100


def season(folder):
    """One command, from 100 striped T, Q, U maps of 400² with a sidelobe, beside reading them and taking their FFTs."""
    optics, maps = Optics(rings=((25, 0.8, 0.01, 0.5),)), folder / "maps"
    maps.mkdir()
    write_season(maps, 100, {"white": 3e-4, "striped": 3e-4}, size=400, optics=optics)
    start = perf_counter()
    for path in maps.iterdir():
        np.fft.rfft2(fits.getdata(path))
    middle = perf_counter()
    options = ["--stack", "--corrections", "auto", "--polarised", "--errors", "--lmax", "8000", "-o"]
    subprocess.run([sys.executable, "-m", "beamstudio", "export", maps, *options, folder / "w.ecsv"], check=True)
    gigabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    report(
        "100 T, Q, U maps of 400² to B, γ and errors", perf_counter() - middle, middle - start, f"{gigabytes:.2f} GB"
    )
    row, gamma = Table.read(folder / "w.ecsv")[3000], true_gamma(np.array([3000]))[0]
    truths = {"b2_eff": true_b2(optics, (3000,))[0], "gamma_te": gamma.real, "gamma_tb": gamma.imag}
    for (name, truth), error in zip(truths.items(), ("b2_error", "gamma_te_error", "gamma_tb_error"), strict=True):
        print(
            f"{name} at ℓ = 3000: {row[name] / truth - 1:+.2%} from the truth, {(row[name] - truth) / row[error]:+.1f}σ"
        )


def run(folder):
    season(folder)
    print(f"rms of error over quoted σ in B² at ℓ = 2000, over {REALISATIONS} realisations")
    for maps in (1, 4, 10):
        for name in CASES:
            print(f"{name:<40}{maps:3d} maps {coverage(name, maps, REALISATIONS):6.2f}", flush=True)

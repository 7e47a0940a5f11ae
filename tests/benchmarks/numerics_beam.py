"""The numerical routines of beam/ and core/, against their nearest equivalents in NumPy and scipy.

Run it as python -m tests.benchmarks.numerics_beam. Times are processor times, so other load hardly affects them.
"""

from functools import partial
from statistics import median
from time import process_time
from unittest.mock import patch

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ive

from beamstudio.beam import gaussian
from beamstudio.core.arrays import phasors
from beamstudio.core.multipoles import lagrange_interpolate
from tests.benchmarks.timing import hardware, report
from tests.support import window


def compare(label, own_job, library_job, rounds=9):
    """Report the median time of each job, run alternately after one round to warm up."""
    times = ([], [])
    for _ in range(rounds + 1):
        for record, job in zip(times, (own_job, library_job), strict=True):
            start = process_time()
            job()
            record.append(process_time() - start)
    report(label, *(median(record[1:]) for record in times))


def scipy_bessel(order_count, z):
    return ive(np.arange(order_count)[:, None], z)


def bessel_functions():
    for order_count, largest_z in ((8, 1), (20, 10)):
        z = largest_z * np.linspace(0, 1, 4001) ** 2
        jobs = (partial(function, order_count, z) for function in (gaussian._scaled_bessel_i, scipy_bessel))
        compare(f"{order_count} Bessel functions at 4001 points, against ive", *jobs)

    generator = np.random.default_rng(0)

    def focal_plane():
        window([f"gauss:{11 + generator.random()}x9arcmin" for _ in range(50)], angles=[0, 40], lmax=4000)

    def focal_plane_with_scipy():
        with patch.object(gaussian, "_scaled_bessel_i", scipy_bessel):
            focal_plane()

    compare("50 elliptical models to every curve, against using ive", focal_plane, focal_plane_with_scipy)


def complex_exponentials():
    for size in (20_000, 500_000):
        angle = np.random.default_rng(0).uniform(-7, 7, size)
        compare(f"phasors of {size} angles, against np.exp", partial(phasors, angle), partial(np.exp, -1j * angle))


def spline(table, position, points):
    return make_interp_spline(np.arange(len(table)), table, k=points - 1)(position)


def interpolation():
    for row_count, m_count, points in ((100, 40, 16), (4000, 10, 6)):
        table = np.exp(0.3j * np.arange(row_count))[:, None] * np.ones(m_count)
        position = np.linspace(0, row_count - 1, 300)
        jobs = (partial(function, table, position, points) for function in (lagrange_interpolate, spline))
        compare(f"{m_count} modes from {row_count} rows at 300 points, against a spline", *jobs)


def main():
    print(hardware(), flush=True)
    bessel_functions()
    complex_exponentials()
    interpolation()


if __name__ == "__main__":
    main()

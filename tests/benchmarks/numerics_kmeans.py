"""Whether scipy's k-means groups focal planes as beamstudio's does: python -m tests.benchmarks.numerics_kmeans

Both start from the same centres. Exported windows depend on the groups, so any difference rules scipy's out.
"""

from functools import partial

import numpy as np
from scipy.cluster.vq import kmeans2

from beamstudio.scan.offset_groups import initial_centres, kmeans_labels
from tests.benchmarks.timing import race, report


def focal_planes():
    """The kind of each focal plane, and its complex offsets in degrees."""
    generator = np.random.default_rng(0)
    for side in (8, 10, 12, 20, 32):
        x, y = np.meshgrid(*[np.linspace(-3, 3, side)] * 2)
        yield "lattice", (x + 1j * y).ravel()
        yield "lattice", (x + y * np.exp(1j * np.pi / 3)).ravel()
        yield "irregular", generator.normal(size=(side**2, 2)) @ [1, 1j]


def scipy_labels(offsets, centres):
    points, start = (np.column_stack([z.real, z.imag]) for z in (offsets, centres))
    return kmeans2(points, start, iter=30, minit="matrix")[1]


def main():
    differs = {"lattice": [], "irregular": []}
    for kind, degrees in focal_planes():
        offsets = np.unique((degrees * np.pi / 180).round(10))
        for count in (8, 12, 48):
            centres = initial_centres(offsets, count)
            jobs = (
                partial(kmeans_labels, offsets, np.ones(len(offsets)), centres),
                partial(scipy_labels, offsets, centres),
            )
            differs[kind].append(not np.array_equal(*(job() for job in jobs)))
    for kind, cases in differs.items():
        print(f"{kind} focal planes: the groups differ in {sum(cases)} of {len(cases)} cases")
    report(f"{len(offsets)} offsets in {count} groups, beside kmeans2", *race(*jobs)[0])


if __name__ == "__main__":
    main()

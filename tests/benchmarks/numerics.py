"""The numerical routines that we write ourselves, each beside the library routine that could replace it."""

from tests.benchmarks import numerics_beam, numerics_kmeans


def run(folder):
    numerics_beam.main()
    numerics_kmeans.main()

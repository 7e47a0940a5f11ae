"""Planet maps: whether the quoted errors cover the truth, over many more realisations than the tests can afford."""

from tests.planets.coverage import CASES, coverage

REALISATIONS = 100


def run(folder):
    print(f"rms of error over quoted σ in B² at ℓ = 2000, over {REALISATIONS} realisations")
    for maps in (1, 4, 10):
        for name in CASES:
            print(f"{name:<40}{maps:3d} maps {coverage(name, maps, REALISATIONS):6.2f}", flush=True)

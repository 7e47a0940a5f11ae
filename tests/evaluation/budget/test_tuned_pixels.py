"""The tuned routines behind the pixels' errors against plain versions, and what a step of a slider recomputes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import jv

from beamstudio.evaluation.budget import pixel_errors
from beamstudio.evaluation.cache import Run
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formalism import added_power, hits
from beamstudio.formalism.pixel_shapes import DIRECTIONS, PixelShapes
from beamstudio.scan import sub_pixel
from beamstudio.study.build import with_options
from beamstudio.study.example import example_study


@pytest.mark.parametrize("edges", [[(1, 1j)], [(0.7, 1j), (0.9 + 0.3j, -0.2 + 1.1j), (1j, 1.2)]])
def test_the_alias_kernel_sums_over_the_reciprocal_lattice(edges):
    k, generator = 12 * np.linspace(0, 1, 30) ** 2, np.random.default_rng(0)
    power, expected = generator.uniform(size=(len(k), len(DIRECTIONS))), np.zeros(len(k))
    for a, b in edges:
        basis = 2 * np.pi * np.linalg.inv([[np.real(a), np.imag(a)], [np.real(b), np.imag(b)]])
        for order in [(m, n) for m in (-1, 0, 1) for n in (-1, 0, 1) if m or n]:
            for row, ring in enumerate(np.outer(k, np.exp(1j * DIRECTIONS)) + complex(*basis @ order)):
                top_hat = np.prod([np.sinc((ring.conj() * edge).real / (2 * np.pi)) for edge in (a, b)], axis=0)
                columns = (np.angle(ring) % np.pi / np.pi * len(DIRECTIONS)).astype(int) % len(DIRECTIONS)
                sky = [np.interp(abs(q), k, power[:, at], right=0) for q, at in zip(ring, columns, strict=True)]
                expected[row] += np.mean(sky * top_hat**2) / len(edges)
    kernel = added_power.alias_kernel(PixelShapes(1.0, *np.array(edges, complex).T), k)
    np.testing.assert_allclose(kernel(power), expected, rtol=1e-10, atol=1e-20)


def test_the_plane_waves_coefficients_are_bessel_functions():
    along_x, along_y = hits._plane_wave_coefficients()
    phase, phi = 0.3 * (np.arange(len(along_x)) - 4)[:, None, None], np.arange(64)[:, None] * np.pi / 32
    degree = np.arange(along_x.shape[2])
    for ours, projection in ((along_x, np.cos(phi)), (along_y, np.sin(phi))):
        expected = np.where(degree, 2, 1) * (-1j) ** degree * jv(degree, phase[::4] * projection)
        np.testing.assert_allclose(ours[::4], expected, atol=1e-13)


def test_runs_of_cells_and_blocks_of_pairs_lose_nothing():
    generator = np.random.default_rng(0)
    cells = np.repeat(generator.integers(0, 30, 100), generator.integers(1, 5, 100))
    np.testing.assert_equal(sub_pixel.distinct_cells(cells), np.unique(cells, return_inverse=True))
    (x, y), centres = generator.uniform(size=(2, 300)), np.arange(50)
    first, second, offset = map(np.concatenate, zip(*sub_pixel.pairs_within(x, y, centres, 0.2, "flat"), strict=True))
    every = (x + 1j * y) - (x + 1j * y)[centres, None]
    assert sorted(zip(first, second, strict=True)) == list(map(tuple, np.argwhere(np.abs(every) < 0.2)))
    np.testing.assert_allclose(offset, every[first, second])


def sizes(evaluation):
    return {error.source: error.size for error in evaluation.budget.errors}


def test_a_step_reuses_or_postpones_the_pixels_errors_and_ends_as_a_fresh_evaluation_does(monkeypatch):
    study, run = example_study(), Run()
    evaluate(study, run, 400)
    resized = replace(study, epsilon=0.013, tolerance=0.002)
    with monkeypatch.context() as patch:
        patch.setattr(pixel_errors, "_sky", None)
        patch.setattr(pixel_errors, "_of_pair", None)
        step = evaluate(resized, Run(run.cache, wait=False), 400)
    assert not step.provisional and pixel_errors.ALIASING.name in sizes(step)

    rotated = with_options(study, {"angles": "0,40"})
    step = evaluate(rotated, Run(run.cache, wait=False), 400)
    assert not step.provisional
    np.testing.assert_equal(sizes(step), sizes(evaluate(rotated, None, 400)))

    coarser = with_options(study, {"pixel": "7arcmin"})
    step = evaluate(coarser, Run(run.cache, wait=False), 400)
    assert step.provisional and pixel_errors.ALIASING.name not in sizes(step)
    np.testing.assert_equal(sizes(evaluate(coarser, Run(run.cache), 400)), sizes(evaluate(coarser, None, 400)))

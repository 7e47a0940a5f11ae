"""A masked strategy's terms, found ring by ring, against the same found cell by cell."""

from dataclasses import replace
from functools import partial

import healpy as hp
import numpy as np
import pytest

from beamstudio.evaluation.cache import Run
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.evaluation.polarised.exact import cells, rings
from beamstudio.evaluation.window.neighbours import cell_weights
from beamstudio.formalism.polarised.matrix import PolarisedMap
from beamstudio.study.build import build_study


def cell_by_cell(observed, pixel):
    """The plain version of `cells._rings_of_pixels`, for one map."""
    (only,) = observed
    sky, maker = rings.healpix_rings(only.summary, pixel), only.map_maker
    moments = cells._ring_moments(only, sky.theta, pixel.size / np.sqrt(12))
    sky_map = PolarisedMap(
        lambda m, factors: moments.sum_over_groups(m, factors)[sky.ring_of_cell],
        maker.model,
        maker.basis_beams.values,
        partial(cell_weights, sky.layout, map_weight=maker.weighting, system=only.summary.system),
    )
    return cells._on_layout(sky.layout, sky.grid, [sky_map], are_pixels=True, has_samples=False)


def test_a_second_mask_on_cached_rings_gives_the_spectra_of_the_cells(tmp_path, monkeypatch):
    x, _, z = hp.pix2vec(16, np.arange(3072))
    # The second mask is tilted and apodised, and leaves some rings empty.
    for name, mask in {"first": 1.0 * (z < 0.5), "second": np.clip(2 * z + x + 0.5, 0, 1)}.items():
        hp.write_map(tmp_path / f"{name}.fits", mask, coord="E", dtype=float)
    values = {"scan": ["satellite:litebird"], "polarised": True, "pixel": "healpix:16", "r_range": "2-30"}
    values |= {"diff_gain": "1%", "diff_pointing": "10arcmin@30deg", "diff_ellipticity": "4%@20deg"}
    first, run = build_study(["gauss:8.4x7.6deg@20deg"], values | {"map_weight": tmp_path / "first.fits"}), Run()
    second = replace(first, map_weight=str(tmp_path / "second.fits"))
    evaluate(first, run)
    with monkeypatch.context() as patch:
        patch.setattr(rings, "sky_grid", lambda *_: pytest.fail("the geometry was computed again"))
        tuned = evaluate(second, run).polarisation.exact.spectra
    monkeypatch.setattr(cells, "_rings_of_pixels", cell_by_cell)
    for name, spectrum in evaluate(second).polarisation.exact.spectra.items():
        assert spectrum.any()
        assert tuned[name] == pytest.approx(spectrum, rel=0, abs=1e-8 * np.abs(spectrum).max()), name

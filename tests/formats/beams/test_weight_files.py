"""Planet maps with their weights in a second file, and folders of them."""

import hashlib
import shutil

import numpy as np
import pytest

import beamstudio as bs
from beamstudio.core.errors import InputError
from beamstudio.evaluation.cache import Run
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formats.beams.weight_files import read_weight_file
from beamstudio.formats.identify import planet_maps_in
from beamstudio.study.build import build_study
from beamstudio.study.open_request import OpenRequest, open_files
from beamstudio.study.record import Study
from tests.planets.polarised_telescope import observe, write, write_season
from tests.support import warned, window

CUBE = observe(np.random.default_rng(1), {"white": 1e-4}, size=31)
WEIGHTS = np.random.default_rng(2).uniform(1, 2, CUBE.shape)


def weights_of(path, **options):
    return build_study([str(path)], options).beams[0].data.shape.weights


@pytest.mark.parametrize(
    ("name", "weight_name"),
    [("a_solved.fits", "a_weights.fits"), ("a_stack.fits", "a_stack_ivar.fits"), ("map/a.fits", "weight/a.fits")],
)
def test_weights_are_found_beside_the_map(tmp_path, name, weight_name):
    path, weight_path = write(tmp_path / name, CUBE), write(tmp_path / weight_name, WEIGHTS)
    np.testing.assert_allclose(weights_of(path), WEIGHTS[0] / np.median(WEIGHTS[0]), rtol=1e-6)
    assert weights_of(path, weight_file="none") is None and planet_maps_in(str(tmp_path)) == [str(path)]
    assert len(build_study([str(path), str(weight_path)], {}).beams) == 1


def test_a_matrix_of_weights_is_inverted(tmp_path):
    upper = np.array([[4, 0.5, -0.3], [0, 2, 0.8], [0, 0, 1.5]])
    path = write(tmp_path / "w.fits", np.multiply.outer(upper, WEIGHTS[0]))
    planes = read_weight_file(path, write(tmp_path / "a.fits", CUBE), CUBE.shape[1:]).planes
    expected = 1 / np.diag(np.linalg.inv(upper + np.triu(upper, 1).T))
    np.testing.assert_allclose(planes, np.multiply.outer(expected, WEIGHTS[0]), rtol=1e-5)


def test_a_named_weight_file_must_fit_the_map(tmp_path):
    path = write(tmp_path / "a.fits", CUBE)
    from_rms = weights_of(path, weight_file=write(tmp_path / "a_rms.fits", WEIGHTS[0] ** -0.5))
    np.testing.assert_allclose(from_rms, WEIGHTS[0] / np.median(WEIGHTS[0]), rtol=1e-5)
    for values, cards, words in (
        (WEIGHTS[:, 1:], {}, "shape"),
        (WEIGHTS, {"CRPIX1": 3}, "CRPIX1"),
        (CUBE, {}, "negative"),
    ):
        with pytest.raises(InputError, match=words):
            weights_of(path, weight_file=write(tmp_path / "w.fits", values, **cards))


def test_the_weight_file_is_an_input_like_any_other(tmp_path):
    folder = tmp_path / "first"
    path, weight_path = write(folder / "a_solved.fits", CUBE), write(folder / "a_weights.fits", WEIGHTS)
    curves = window(path, lmax=500)
    meta = curves.table().meta
    assert {"source": str(weight_path), "sha256": hashlib.sha256(weight_path.read_bytes()).hexdigest()} in meta[
        "inputs"
    ]
    assert [reading["read_as"] for reading in meta["readings"]] == ["beam", "weight map"]
    with pytest.raises(InputError, match="input"):
        curves.write(weight_path)
    curves.write(folder / "study.toml")
    moved = shutil.move(folder, tmp_path / "second")
    study, run = build_study([str(moved / "study.toml")], {}), Run()
    before = evaluate(study, run)
    write(moved / "a_weights.fits", WEIGHTS**2)
    after = evaluate(study, run)
    assert ["has changed" in str(list(map(str, each.notes))) for each in (before, after)] == [False, True]
    assert after.channel.detectors.responses[0].measured.beam.shape.weights.max() > 1.5


def test_a_folder_is_one_stack_without_its_bad_maps(tmp_path):
    folder = write_season(tmp_path / "mars", 3, {"white": 1e-4}, size=31)
    (folder / "broken_solved.fits").write_bytes((folder / "mars0_solved.fits").read_bytes()[:4000])
    (stack,) = open_files(Study(), OpenRequest((str(folder),)))[0].beams
    assert stack.name == "mars" and len(stack.maps) == 4
    for curves in (window(folder, stack=True, lmax=500), window(bs.read_beam(folder, stack=True), lmax=500)):
        assert warned(curves, "broken_solved could not be stacked")
    with pytest.raises(InputError, match="--stack"):
        window(folder)
    for night in (0, 1):
        (folder / f"mars{night}_solved.fits").write_text("")
    with pytest.raises(InputError, match=r"broken_solved.*truncated"):
        window(folder, stack=True)


def test_detectors_at_different_places_are_not_a_source(tmp_path):
    path = write(tmp_path / "three.fits", np.array([np.roll(CUBE[0], shift, 1) for shift in (0, 10, -10)]))
    assert len(bs.read_beam(path, hdu="all")) == 3

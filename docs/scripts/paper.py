"""Redraw the numerical section of Wu et al. (2001), with its numbers: python docs/scripts/paper.py [FIGURE]"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import beamstudio as bs
from beamstudio.core.multipoles import multipole
from beamstudio.core.units import ARCMIN, FWHM_PER_SIGMA
from beamstudio.evaluation.cache import Run
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.evaluation.verify.window import VerifySettings, prepare, verify_study
from beamstudio.formalism import size_error
from beamstudio.simulation.experiment import run_experiment
from beamstudio.simulation.patch import Patch
from beamstudio.simulation.sky import FourierModes, smooth_spectrum
from beamstudio.simulation.timestream import Observer, beam_on_modes
from beamstudio.study.build import build_study
from beamstudio.study.example import example_study

BEAM, SKIES = "gauss:20x5arcmin", 200
CASES = {"one angle": [0], "A, α = 15°": [0, 15], "A, α = 45°": [0, 45], "A, α = 90°": [0, 90], "B": [0, 45, 90, 135]}


def response(model: str, lmax: int) -> Any:
    return evaluate(build_study([model], {"lmax": lmax})).channel.detectors.responses[0]


def cases(asymmetry: Any, power: Any) -> None:
    for name, angles in CASES.items():
        curves = bs.effective_window(BEAM, angles=angles, lmax=2000)
        asymmetry.plot(curves.ell, curves.ioa, label=name)
        power.semilogy(curves.ell, curves.b2_average, label=name)
        print(f"{name}: ϖ at 600 and 1000 = {curves.ioa[[600, 1000]].round(3)}")
    power.semilogy(curves.ell, curves.b2_sm, "k:", label="lower bound")
    asymmetry.set_title("ϖ of the 5′×20′ beam, as it is turned")
    power.set_title("B² of the average beam")


def pairs(ratio: Any, scatter: Any) -> None:
    curves = bs.effective_window(BEAM, angles=[0], pixel="5arcmin", footprint="10x10deg", lmax=2000)
    departure = curves.b2_pairs / curves.b2_ms - 1
    ratio.plot(curves.ell, 100 * departure, lw=0.5, label="10° × 10°, 5′ pixels")
    scatter.plot(curves.ell, curves.sigma_pairs, lw=0.5, label="10° × 10°, 5′ pixels")
    ratio.set_title("Pair average over the ring average − 1 (%)")
    scatter.set_title("σ, the scatter between pairs")
    print(f"pairs: within 1% at {np.mean(abs(departure) < 0.01):.1%} of ℓ, {abs(departure).max():.1%} at worst")
    print(f"pairs: σ at 500, 900 and 1500 = {curves.sigma_pairs[[500, 900, 1500]].round(2)}")


def wrong_size(axes: Any) -> None:
    """The same skies and noise through the 5′×20′ beam and through one 10% larger, both estimated with the first."""
    settings = {"angles": "0", "pixel": "10arcmin", "pixel_window": "off"}
    experiment = prepare(build_study([BEAM], settings), VerifySettings(patch=60, noise=100), Run())[0]
    larger = replace(experiment, detector_groups=[[(response("gauss:22x5.5arcmin", 4400), 1.0)]])
    first, second = (run_experiment(each, SKIES, 0) for each in (experiment, larger))
    # Bands in which one sky's error bar is over twice the signal say nothing.
    seen, power = first.errors < 2, first.recovered.mean(axis=1)
    simulated = second.recovered.mean(axis=1) / power - 1
    error = (second.recovered - (1 + simulated[:, None]) * first.recovered).std(axis=1) / power / np.sqrt(SKIES)
    curves = bs.effective_window(BEAM, angles=[0], epsilon=0.1, lmax=1100)
    axes.plot(curves.ell, curves.dcl_plus, label="formula")
    axes.errorbar(first.centres[seen], simulated[seen], error[seen], fmt="k.", label=f"{SKIES} simulated skies")
    axes.set_title("ΔC/C for a 5′×20′ beam that is 10% larger")
    off = abs(simulated - np.interp(first.centres, curves.ell, curves.dcl_plus))[seen]
    print(f"size: simulation and formula differ by {off.max():.3f} at most, to ℓ = {first.edges[1:][seen].max()}")


def linear_limit() -> None:
    curves, sigma = bs.effective_window("gauss:10arcmin", epsilon=0.1, lmax=1400), 10 * ARCMIN / FWHM_PER_SIGMA
    linear = size_error.gaussian_size_error(curves.ell, sigma, 0.1)
    print(f"size: the linear formula to ℓ = {size_error.gaussian_accuracy_limit(curves.ell, curves.dcl_plus, linear)}")


def smoothing(axes: Any) -> None:
    """The power of a periodic 10° map with j random hits a pixel, over that of one sampled at the centres."""
    size, step, generator = 60, 10 * ARCMIN, np.random.default_rng(0)
    modes = FourierModes.of_box(size * step, 4300, smooth_spectrum)
    beam, skies = beam_on_modes([(response(BEAM, 4400), 1.0)], modes), [modes.draw(generator) for _ in range(20)]
    ell = multipole(np.hypot(*np.meshgrid(*[2 * np.pi * np.fft.fftfreq(size, step)] * 2))).ravel()
    band = np.minimum(ell // 120, 9).astype(int)

    def power(hits: int, spread: float) -> Any:
        y, x = (
            np.repeat(np.indices((size, size)).reshape(2, -1), hits, 1)
            + spread * generator.uniform(-0.5, 0.5, (2, size**2 * hits))
        ) * step
        observer = Observer(Patch(size, step, x, y, 0 * x, 1 + 0 * x, np.zeros(len(x), int), ""), modes, [beam])
        maps = (observer.observe(sky).reshape(size, size, hits).mean(axis=2) for sky in skies)
        return np.bincount(band, sum(abs(np.fft.fft2(image).ravel()) ** 2 for image in maps))[1:9]

    centred, centres = power(1, 0), 120 * np.arange(1.5, 9)
    curves = bs.effective_window(BEAM, pixel="10arcmin", lmax=1100)
    axes.plot(curves.ell, curves.pixel2, "k", label="Π²")
    for hits in (1, 3, 10, 200):
        ratio = power(hits, 1) / centred
        axes.plot(centres, ratio, ".-", lw=0.5, label=f"{hits} a pixel")
        excess = 100 * (ratio / np.interp(centres, curves.ell, curves.pixel2) - 1)
        print(f"smoothing, {hits} hits: over Π² at {centres[1::2]} by {excess[1::2].round(1)}%")
    axes.set_title("Smoothing by random hits in 10′ pixels")


def bias(axes: Any, title: str, studies: dict[str, Any]) -> None:
    axes.axhspan(-0.1, 0.1, color="0.9")
    for name, study in studies.items():
        outcome = verify_study(study, VerifySettings(exact=True)).outcome
        assert outcome.exact_bias is not None
        bars = axes.errorbar(outcome.centres, outcome.bias, outcome.bias_error, fmt=".", label=name)
        axes.plot(outcome.centres, outcome.exact_bias, color=bars[0].get_color(), lw=0.8)
        print(
            f"{title}, {name}: {outcome.verdict()} Exact: {abs(outcome.exact_bias).max():.2f}. Errors "
            f"to {outcome.bias_error.max():.3f}."
        )
    axes.set_title(f"Bias λ, {title} (lines: exact)")


def example(axes: Any) -> None:
    result = evaluate(example_study()).result
    for column, label in (("ioca", "W"), ("dcl_plus", "ΔC/C, ε = +5%"), ("dcl_minus", "ΔC/C, ε = −5%")):
        axes.plot(result.ell, result.columns[column], label=label)
        print(
            f"example: {label} at 500, 800, 1000, 1500, 2000 = "
            f"{result.columns[column][[500, 800, 1000, 1500, 2000]].round(3)}"
        )
    axes.set_title("The synthetic example")


def main(path: Path) -> None:
    figure = Figure((13, 10.5), layout="constrained")
    axes = figure.subplots(3, 3).ravel()
    cases(axes[0], axes[1])
    example(axes[2])
    pairs(axes[3], axes[4])
    wrong_size(axes[5])
    linear_limit()
    smoothing(axes[6])
    turned = build_study([BEAM], {"angles": "0,22", "pixel": "5arcmin"})
    bias(axes[7], "5′×20′ beam", {"average": turned, "lower bound": replace(turned, method="sm")})
    bias(axes[8], "example", {"local": example_study()})
    for each in axes:
        each.set_xlabel("Multipole ℓ")
        each.legend(fontsize=8, frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "images/paper.png")

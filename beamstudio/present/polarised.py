"""A polarised study in words, and its average Stokes beam."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..beam import azimuthal
from ..beam.sphere import SphericalModes
from ..core.multipoles import wavenumber
from ..core.units import DEGREE, display_unit, percent, show_angle
from ..evaluation.evaluate import Evaluation
from ..evaluation.polarised.leakage import Polarisation, tolerances
from ..formalism.polarised.differentials import Differentials
from ..formalism.polarised.polarimeters import beam_sums
from ..study.record import LARGEST_MISMATCH

MISMATCHES: dict[str, tuple[str, Callable[[float], str]]] = {
    "gain": ("Gain", percent),
    "pointing": ("Pointing", lambda size: show_angle(size, 2)),
    "width": ("Width", percent),
    "ellipticity": ("Ellipticity", percent),
    "angle": ("Angle", lambda size: f"{size / DEGREE:.2g}°"),
}


def _r(value: float) -> str:
    return f"{value:.2g}".replace("e-0", "e-") if abs(value) > 1e-12 else "0"


def _chief_source(polarisation: Polarisation) -> str:
    (low, high), ell, matrix = polarisation.setting.r_range, polarisation.ell, polarisation.matrix
    at = min(int(np.searchsorted(ell, np.sqrt(low * high))), len(ell) - 1)
    sky, diagonal = polarisation.setting.sky, matrix["w_bb_bb"][at] or 1
    names = {"tt": "T", "ee": "E", "te": "the correlation of T and E"}
    parts = {name: matrix[f"w_{x}_bb"][at] * sky.at(x, ell[at : at + 1])[0] / diagonal for x, name in names.items()}
    parts["the scatter between cells"] = polarisation.false["bb"][at] - sum(parts.values())
    return max(parts, key=lambda name: abs(parts[name]))


def leakage_verdict(evaluation: Evaluation) -> str:
    polarisation, target = evaluation.polarisation, evaluation.study.r_target
    assert polarisation
    low, high = polarisation.setting.r_range[0], min(polarisation.setting.r_range[1], polarisation.setting.last)
    if polarisation.r is None:
        return f"The window ends before ℓ = {low}, so the false BB cannot be put as an r."
    if abs(polarisation.r) <= 1e-12:
        hwp = ", with the half-wave plate" * evaluation.study.hwp
        return f"The beams leak nothing into BB over ℓ = {low}–{high}{hwp}."
    apply_differentials = any(differentials != Differentials() for differentials in polarisation.channel_differentials)
    given = ["the half-wave plate"] * evaluation.study.hwp + ["the mismatches"] * apply_differentials
    subject = f"With {' and '.join(given)}, the" if given else "The"
    side = "under" if abs(polarisation.r) < target else "over"
    crossed = " of the cross" * bool(evaluation.study.cross)
    return (
        f"{subject} false BB{crossed} mimics r = {_r(polarisation.r)} over ℓ = {low}–{high}, which is {side} the "
        f"target of {_r(target)}; it comes chiefly from {_chief_source(polarisation)}."
    )


def _rounded_down(name: str, size: float) -> float:
    """To two digits of the unit that it is shown in, so that a tolerance as stated is within the target."""
    unit = {"pointing": display_unit(size)[0], "angle": DEGREE}.get(name, 1.0)
    step = unit * 10.0 ** (np.floor(np.log10(size / unit)) - 1)
    return float(np.floor(size / step) * step)


def allowed_sizes(evaluation: Evaluation) -> dict[str, str]:
    """How large each mismatch may be, alone, before it mimics the target r."""
    polarisation = evaluation.polarisation
    assert polarisation
    if polarisation.r is None:
        return dict.fromkeys(MISMATCHES, "not known")
    sizes = tolerances(polarisation, evaluation.study.r_target)
    limits = {"pointing": polarisation.instrument.sides[0].sigma, "angle": 10 * DEGREE}
    words = {}
    for name, (_, show) in MISMATCHES.items():
        limit = limits.get(name, LARGEST_MISMATCH)
        words[name] = show(_rounded_down(name, sizes[name])) if sizes[name] < limit else f"over {show(limit)}"
    if not polarisation.instrument.sides[0].polarimeters.side.any():
        words |= dict.fromkeys(words.keys() - {"angle"}, "(no pairs)")
    return words


def tolerance_line(evaluation: Evaluation) -> str:
    differentials = evaluation.study.differentials
    along = {name: f" along {getattr(differentials, name).angle / DEGREE:.4g}°" for name in ("pointing", "ellipticity")}
    allowed = allowed_sizes(evaluation).items()
    sizes = ", ".join(f"{name} {size}{along.get(name, '') * size[0].isdigit()}" for name, size in allowed)
    where = ", in both maps alike," * bool(evaluation.study.cross)
    return f"Each of these mismatches alone{where} would add r = {_r(evaluation.study.r_target)}: {sizes}."


def leakage_lines(evaluation: Evaluation) -> list[str]:
    """The false r and the tolerances, if the study is polarised."""
    return [leakage_verdict(evaluation), tolerance_line(evaluation)] if evaluation.polarisation else []


def polarisation_facts(evaluation: Evaluation) -> dict[str, str]:
    polarisation, study = evaluation.polarisation, evaluation.study
    if polarisation is None:
        return {}
    low, high = polarisation.setting.r_range[0], min(polarisation.setting.r_range[1], polarisation.setting.last)
    return {
        "half_wave_plate": "ideal" if study.hwp else "none",
        "spectrum": Path(study.spectrum).name if study.spectrum else "built-in, lensed, with no tensors",
        "false_r": "not known" if polarisation.r is None else f"{polarisation.r:.4g} over ell = {low}-{high}",
    }


def average_spin_tables(evaluation: Evaluation) -> list[SphericalModes]:
    """E and B of the average beam, with each detector's polarisation counted from its own angle.

    The result is polarised along φ = 0; or along their common direction, if they have one.
    """
    if evaluation.polarisation is None:
        return []
    side = evaluation.polarisation.instrument.sides[0]
    polarimeters = side.polarimeters
    unit = replace(polarimeters, hwp=False)
    blocks = []
    for ell in np.array_split(np.arange(evaluation.result.lmax + 1), evaluation.result.lmax // 256 + 1):
        sums = beam_sums(unit, wavenumber(ell), lambda _, coefficients: coefficients).sum(axis=0)
        moments = side.orientations.moments(sums.shape[3] // 2 + 1)
        turned = np.hstack([moments[:, :0:-1].conj(), moments])
        blocks.append([np.einsum("gml,gm->ml", sums[s, part], turned) * (ell >= 2) for s, part in ((2, 1), (1, 2))])
    last = max(len(plus) for plus, _ in blocks) // 2 + 2
    plus, minus = (np.hstack([azimuthal.padded(block[at], last) for block in blocks]) for at in (0, 1))
    moments = side.orientations.moments(3)
    efficiency = (polarimeters.in_groups(polarimeters.efficiency) @ moments[:, 0]).real
    common = polarimeters.in_groups(polarimeters.polarisation) @ moments[:, 2].conj() / efficiency
    direction = (common / abs(common) if abs(common) > 0.5 else 1) / efficiency
    plus, minus = np.roll(plus * direction, -2, axis=0), np.roll(minus * np.conj(direction), 2, axis=0)
    tables = (azimuthal.from_series(series[last:]) for series in ((plus + minus) / 2, 0.5j * (plus - minus)))
    return [SphericalModes(table[: max(azimuthal.m_count_needed(table, 1e-8), 3)]) for table in tables]

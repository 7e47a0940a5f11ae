"""The beams' azimuthal modes at every multipole, how many of them a sky needs, and the size of those left out."""

from dataclasses import dataclass, replace

import numpy as np

from ...core import limits, progress
from ...core.arrays import Array
from ...core.errors import InputError
from ...formalism import basis
from ...formalism.polarised.differentials import Differentials
from ..cache import running
from ..polarised.matrix import BasisBeams, PolarisedChannel, responses_on_sphere
from ..window.curves import Multipoles

EXTRA_MOMENTS = 3
"""The beams' modes m = 0 … M need the scan's moments 0 … M + 2, which is M + 3 of them."""
MIN_MMAX, MAX_MMAX = 2, limits.CELL_M_COUNT - EXTRA_MOMENTS
"""Even a symmetric beam sees polarisation through m = 2."""
_NEGLIGIBLE_SIGNAL = 1e-7
"""Of the rms signal. Modes are used until the rest are below this: in a CMB sky, 1e-5 µK."""
_VALUES_PER_BLOCK, _FIRST_BLOCK = 2_000_000, 8
"""The responses are computed in blocks of ℓ of about 32 MB. The first block, of the highest ℓ, shows their size."""


def with_every_group(channel: PolarisedChannel) -> PolarisedChannel:
    """The channel with no basis beams in place of its own. Those are fitted to the main beams, not to far sidelobes."""
    identity = BasisBeams(basis.identity(channel.polarimeters.groups, 3))
    return replace(channel, map_maker=replace(channel.map_maker, basis_beams=identity))


@dataclass(frozen=True, eq=False)
class BeamModes:
    """The beams' responses to a sky.

    Attributes
    ----------
    modes
        G for each m = 0, 1, … that was kept, with shape (spin s, input field, group, ℓ).
    from_m_up
        The rms that all the modes from ±m upwards add to the map's T and to its Q + iU, with shape (2, m). It is for a
        pixel that is seen at one orientation, so a real scan averages it down.
    """

    modes: list[Array]
    from_m_up: Array

    def omitted(self, mmax: int) -> Array:
        """That rms of T and of Q + iU, for the modes above `mmax`."""
        return self.from_m_up[:, min(mmax + 1, self.from_m_up.shape[1] - 1)]

    def mmax_for(self, allowed: Array | float) -> int:
        """The lowest m above which the modes add no more than this to T and to Q + iU."""
        return max(int(np.count_nonzero((allowed < self.from_m_up.T).any(axis=1))) - 1, MIN_MMAX)

    @property
    def negligible(self) -> float:
        return _NEGLIGIBLE_SIGNAL * float(self.from_m_up.max())


def _check_size(groups: int, mode_count: int, lmax: int) -> None:
    if (count := 9 * groups * mode_count * (lmax + 1)) > limits.SIMULATED_RESPONSES:
        raise InputError(
            f"the beams of {groups} detector groups, with {mode_count} azimuthal modes to ℓ = {lmax}, need "
            f"{count / limits.SIMULATED_RESPONSES:.2g} times the limit of memory. Lower --mmax or --lmax.",
            *("mmax", "lmax"),
        )


def _variance_factors(channel: PolarisedChannel) -> Array:
    """What takes each group's |G|² to a variance of the map, with shape (spin s, group)."""
    scales, _, polarised_scales, _ = np.array(channel.map_maker.model.sums).real
    weights = channel.orientations.moments(1)[:, 0].real
    # T = D_0/Σw, and Q + iU = 2 D_2/Σwρ² for evenly spread angles.
    rows = [
        gain * weights / np.where(each > 0, each, np.inf) / (weights @ each or 1)
        for gain, each in ((1, scales), (4, polarised_scales), (4, polarised_scales))
    ]
    return np.array(rows)


def beam_modes(channel: PolarisedChannel, differentials: Differentials, power: Array, mmax: int) -> BeamModes:
    """The modes up to `mmax` at most. `power` is the sky's, from `HarmonicSky.power`, and sets the range of ℓ."""
    lmax, groups, factors = power.shape[-1] - 1, channel.polarimeters.groups, _variance_factors(channel)
    modes: list[Array] = []
    variance, stop, size = np.zeros((3, lmax + 2)), lmax + 1, _FIRST_BLOCK
    while stop:
        progress.report("Transforming the beams", 1 - stop / (lmax + 1))
        ell = np.arange(max(stop - size, 0), stop)
        with running():
            responses = responses_on_sphere(Multipoles.of(ell), channel, differentials)
        size = max(_VALUES_PER_BLOCK * len(ell) // responses.size, _FIRST_BLOCK)
        responses = responses[:, :, :, responses.shape[3] // 2 :][:, :, :, : lmax + 1]
        m = np.arange(responses.shape[3])
        exists = (ell >= m[:, None]) & (ell >= np.array([0, 2, 2])[:, None, None, None])
        responses = np.where(exists, responses, 0)
        correlated = np.einsum("xyl,sygml->sxgml", power[..., ell], responses)
        variance[:, m] += np.einsum("sg,sgm->sm", factors, (responses.conj() * correlated).real.sum(axis=(1, 4)))
        count = min(len(m), mmax + 1)
        _check_size(groups, count, lmax)
        modes += [np.zeros((3, 3, groups, lmax + 1), complex) for _ in range(len(modes), count)]
        for mode, values in zip(modes[:count], np.moveaxis(responses, 3, 0), strict=False):
            mode[..., ell] = values
        stop = ell[0]
    by_mode = np.array([2 * variance[0], variance[1] + variance[2]]).clip(0)
    by_mode[:, 0] /= 2
    return BeamModes(modes, np.sqrt(np.cumsum(by_mode[:, ::-1], axis=1)[:, ::-1]))

"""The help of each plot. To add a topic, add one entry to `HELP`, and pass its key to the plot."""

from ..help import (
    AZIMUTHAL_MODES,
    ERROR_BUDGET,
    MAP_RESIDUAL,
    QU_CONDITIONING,
    SIZE_ERROR,
    SPURIOUS_BB,
    WINDOW_BIAS,
)


class Help:
    """What a plot `shows`, what to `look_for` in it, and its `formulas`, each one line of mathtext without dollars."""

    def __init__(self, shows: str, look_for: str, *formulas: str) -> None:
        self.shows, self.look_for, self.formulas = shows, look_for, formulas


_D_ELL = r"D_\ell = \ell(\ell+1)\,C_\ell\,/\,2\pi"
_MID = r"B^2_\mathrm{mid} = \dfrac{2\,B^2_\mathrm{sm}\,B^2_\mathrm{ms}}{B^2_\mathrm{sm} + B^2_\mathrm{ms}}"
_OUTLIER = r"\mathrm{outlier:}\quad |x - \mathrm{median}(x)| > 4\sigma, \qquad \sigma = 1.48\ \mathrm{MAD}(x)"
_SELECT_RANGE = "Outliers are red. Drag across a range to select its detectors, and then exclude or inspect them."
_MOLLWEIDE = "It is in Mollweide's projection, with east to the left, and U has the COSMO sign."
_BINNING = (
    r"\hat m_p = \left(\sum_{t \in p} w_t\,a_t\,a_t^\mathsf{T}\right)^{-1} \sum_{t \in p} w_t\,a_t\,d_t, \qquad "
    r"a = (1,\ \rho\cos 2\alpha,\ \rho\sin 2\alpha)"
)

SIMULATED_MAPS = {
    f"{kind} {stokes}": topic
    for kind, topic in {
        "observed": Help(
            "The map that binning this scan's samples d gives, with no noise. A sample has the weight w, the "
            f"polarisation angle α and the efficiency ρ. {_MOLLWEIDE}",
            "It should look like the smoothed sky. Blank pixels were not observed, or cannot separate Q from U.",
            _BINNING,
        ),
        "residual": Help(
            f"The observed map, minus the sky s as seen with the map's mean symmetric co-polar beam. {_MOLLWEIDE}",
            "Patterns that follow the scan come from the beam's asymmetry. In Q and U, a copy of T or of its "
            "derivatives is leakage.",
            r"r = \hat m - \bar B_0 \ast s",
        ),
    }.items()
    for stokes in "TQU"
}

HELP = {
    "beam": Help(
        "The beam, normalised to its peak, with contours at 90, 50, 10 and 1%. The average beam is the mean over "
        "detectors i, with weight fractions ζ, and over their orientations β. R rotates a beam.",
        "The closer the average beam is to circular symmetry, the less the window depends on the scan strategy.",
        r"\bar B(\mathbf{x}) = \sum_i \zeta_i \int f_i(\beta)\,B_i(R_{-\beta}\,\mathbf{x})\,d\beta",
    ),
    "window": Help(
        "The bold curve is what you export: the beam's B²_ℓ, times any pixel window Π²_ℓ. "
        "The local window correlates the average beams "
        "of neighbouring cells p and p′. The bounds, sm and ms, come from the azimuthal modes b of each detector i, "
        "with weight fraction ζ. They hold for any scan in which every pixel has the same mix of detectors.",
        "A narrow band means that the scan hardly matters. Up to the dashed vertical line, all known systematic "
        "errors together stay within the tolerance.",
        r"C_\ell^\mathrm{map} = B^2_\ell\,\Pi^2_\ell\,C_\ell",
        r"B^2_\mathrm{local} = \langle \tilde B_p\,\tilde B^*_{p'} \rangle, \qquad "
        r"B^2_\mathrm{average} = \sum_m |\bar b_m|^2",
        r"B^2_\mathrm{sm} = \left(\sum_i \zeta_i\,b_{i0}\right)^2, \qquad "
        r"B^2_\mathrm{ms} = \left(\sum_i \zeta_i \sqrt{\sum_m |b_{im}|^2}\right)^2",
    ),
    "ratio": Help(
        "The difference of each window from a baseline, which the title names. That is the optimal symmetric beam of "
        "Wu et al. (2001), the harmonic mean of the bounds, unless a curve is pinned or a published window is open. "
        "For a cross-spectrum it is the product of the two beams.",
        "The curve is the bias in C_ℓ if you used the baseline instead, and the band is its range over all scans. "
        "Where the band is within your tolerance, a symmetric beam is enough.",
        r"\Delta_\ell = 100\,\left(B^2_\ell\,/\,B^2_\mathrm{baseline} - 1\right)",
        _MID,
    ),
    "asymmetry": Help(
        "The index of asymmetry ϖ_ℓ of one beam, from its azimuthal modes b; and the index W_ℓ of all detectors "
        "combined, from the bounds of the window. Both are 0 for a circularly symmetric beam, and at most 1.",
        "Using the optimal symmetric beam biases C_ℓ by at most about W²/2, which is 1% at W = 0.14. If ϖ_ℓ of the "
        "average beam is far below W_ℓ, the scan averages the asymmetry out.",
        r"\varpi_\ell = \sqrt{1 - \dfrac{|b_0|^2}{\sum_m |b_m|^2}}, \qquad "
        r"W_\ell = \sqrt{1 - \dfrac{B^2_\mathrm{sm}}{B^2_\mathrm{ms}}}",
    ),
    "pixel window": Help(
        "The fraction of power that remains after averaging over a map pixel. The formula is for a pixel of sides a "
        "and b, averaged over the direction φ. HEALPix pixels are modelled as parallelograms.",
        "It is 1 at every ℓ if no pixel is set. The export is B²_ℓ times Π²_ℓ, unless you exclude it. Apply it only "
        "once: either here or in your pipeline.",
        r"\Pi^2_\ell = \left\langle \mathrm{sinc}^2\,\dfrac{ka\cos\varphi}{2}\ \ \mathrm{sinc}^2\,"
        r"\dfrac{kb\sin\varphi}{2} \right\rangle_\varphi",
        r"k = \sqrt{\ell(\ell+1)}, \qquad \mathrm{sinc}\,x = \sin x\,/\,x",
    ),
    SIZE_ERROR: Help(
        "The fractional change in the map's C_ℓ if the true beam is larger or smaller by the fraction ε. The "
        "approximation is for a Gaussian beam of width σ, and is valid only at low ℓ.",
        "The error grows as ℓ². Where it passes your tolerance, the beam's size must be measured better, or "
        "marginalised over.",
        r"\dfrac{\Delta C_\ell}{C_\ell} = \dfrac{B^2(k\,(1 \pm \varepsilon))}{B^2(k)} - 1 \approx "
        r"\mp 2\,\varepsilon\,\sigma^2 \ell^2, \qquad k = \sqrt{\ell(\ell+1)}",
    ),
    ERROR_BUDGET: Help(
        "Each known error of the exported window, as a bias |ΔC_ℓ/C_ℓ|. The beam's random errors r, taken at 2σ, add "
        "in quadrature. That sum and the systematic errors s are compounded, which is their worst case. Errors of "
        "unknown size are not in the total.",
        "The accuracy limit is where the total first crosses the tolerance. The highest curve there is the one to "
        "reduce.",
        r"e_\ell = \left(1 + \sqrt{\sum_j r_{j\ell}^2}\right) \prod_i\,(1 + s_{i\ell}) - 1",
    ),
    "data": Help(
        "The beam map B after its corrections, relative to its peak. Drag the crosshair to move the centre, and the "
        "handles on the rings to set the baseline, taper and wing fit. “Drag to” draws a new ring or masks a disc.",
        "The map should fade into noise before its edge. Mask any other source. Solid circles outline the sidelobes "
        "that the wing model keeps. In dB, zero and negative pixels take the lowest colour, as −300 dB.",
        r"B_\mathrm{dB} = 10\,\log_{10}(B\,/\,B_\mathrm{peak})",
    ),
    "model": Help(
        "The best-fitting elliptical Gaussian, with u and v along its axes; or another detector's beam, shifted to "
        "the same centre.",
        "Its contours should follow the data's near the peak. The window comes from the data, not from this model.",
        r"G = A\,\exp\left(-\dfrac{u^2}{2\sigma_u^2} - \dfrac{v^2}{2\sigma_v^2}\right), \qquad "
        r"\mathrm{FWHM} = \sqrt{8\ln 2}\ \sigma",
    ),
    "residual": Help(
        "The beam map B minus the model G, as a percentage of the peak.",
        "A dipole indicates a pointing offset, a three-lobed pattern coma, and a quadrupole astigmatism. Rings are "
        "diffraction, which a Gaussian lacks.",
        r"100\,(B - G)\,/\,B_\mathrm{peak}",
    ),
    "profile": Help(
        "The size of the beam's mean around each ring, in dB. The band is the standard deviation around the ring.",
        "A flat floor at large radius indicates a baseline offset or noise. A wide band indicates asymmetry. Each "
        "shaded range of radii is a sidelobe that the wing model keeps, with its fraction of the solid angle.",
        r"10\,\log_{10}\left|\,\langle B(\theta, \varphi) \rangle_\varphi\,/\,B_\mathrm{peak}\right|",
    ),
    AZIMUTHAL_MODES: Help(
        "The fraction of the beam's power in each pair of azimuthal modes ±m. Their sum is the square of ϖ_ℓ.",
        "A pointing offset appears at m = 1, ellipticity at m = 2, and coma at m = 1 and 3. N support struts appear "
        "at m = N. Where all modes rise together, the map's noise dominates.",
        r"\dfrac{2\,|b_m|^2}{\sum_n |b_n|^2}, \qquad b_m(\ell) = \dfrac{1}{2\pi} \int \tilde B(k, \varphi)\,"
        r"e^{-im\varphi}\,d\varphi",
    ),
    "detector window": Help(
        "B²_ℓ of the selected detector alone, after its corrections: its power in all azimuthal modes b.",
        "Where the curve flattens onto the noise floor of its map, the beam is no longer measured.",
        r"B^2_\ell = \sum_m |b_m(\ell)|^2",
    ),
    "maps": Help(
        "Each planet map's B²_ℓ relative to that of the other maps in the stack, to first order in their difference.",
        "An error in a map's solid angle shifts its whole curve, and a change of focus bends it. Outliers are red.",
        r"100\,\left(B^2_{\ell,\,\mathrm{map}}\,/\,B^2_{\ell,\,\mathrm{others}} - 1\right)",
    ),
    "one map": Help(
        "The selected map as it enters the stack: baseline-subtracted, recentred, and normalised to its fitted peak.",
        "Look for stripes, glitches and other sources. Zero and negative pixels take the lowest colour, as −300 dB.",
        r"10\,\log_{10}(M_j\,/\,M_{j,\,\mathrm{peak}})",
    ),
    MAP_RESIDUAL: Help(
        "The selected map j minus the weighted mean of the other maps, each normalised to its peak. It fades where the "
        "map has less of the weight than it has at the centre.",
        "A good map leaves only noise. A ring indicates a change of focus, and straight lines indicate striping.",
        r"100\,\left(M_j - \sum_{i \neq j} w_i\,M_i\ /\ \sum_{i \neq j} w_i\right)",
    ),
    "gallery": Help(
        "The detectors' beams, on one angular scale and a square-root colour scale. With many detectors, only the "
        "group that contains the selected one is shown.",
        "Look for a beam that differs in size or shape, and click to select it.",
        r"B_i\,/\,B_{i,\,\mathrm{peak}}",
    ),
    "focal plane": Help(
        "Each detector at its offset from the boresight, as projected on the sky. The n detectors that share an "
        "offset are drawn on a small circle around it, so that each can be seen. d is the spacing of the offsets.",
        "A trend across the focal plane points to the optics, and a lone colour to one detector. Click a detector to "
        "select it, or drag a loop around several.",
        r"\mathrm{dot}\ j\ \mathrm{of}\ n:\quad x + iy + 0.24\,d\ e^{2\pi i j/n}",
    ),
    "widths": Help(
        "The distribution of the detectors' FWHM, from a Gaussian fit. MAD is the median absolute deviation.",
        _SELECT_RANGE,
        r"\mathrm{FWHM} = \sqrt{8 \ln 2\ \sigma_\mathrm{major}\,\sigma_\mathrm{minor}}",
        _OUTLIER,
    ),
    "axis ratios": Help(
        "The distribution of the detectors' axis ratios, from a Gaussian fit. MAD is the median absolute deviation.",
        _SELECT_RANGE,
        r"\sigma_\mathrm{major}\,/\,\sigma_\mathrm{minor}",
        _OUTLIER,
    ),
    "cut": Help(
        "The image's nearest pixel at each distance s along the line that you drew on it.",
        "A cut through the centre shows the beam's width, and whether its two sides differ.",
        r"I(\mathbf{x}_0 + s\,\hat{\mathbf{n}})",
    ),
    SPURIOUS_BB: Help(
        "The spurious B modes that the beams and the scan make from a sky with none, divided by the BB window. The "
        "bias Δr is the amplitude of the r = 1 tensor spectrum in them, over the shaded range of ℓ, weighted by the "
        "cosmic variance of lensing. Each coloured curve is what that cause alone adds, dashed where negative.",
        "In the shaded range, the spurious BB should lie below the tensor B modes of the requirement.",
        r"\Delta r = \dfrac{\sum_\ell v_\ell\,C_\ell^\mathrm{tensor}\,C_\ell^\mathrm{spurious}}"
        r"{\sum_\ell v_\ell\,(C_\ell^\mathrm{tensor})^2}, \qquad v_\ell = \dfrac{2\ell+1}{(C_\ell^\mathrm{lensing})^2}",
        _D_ELL,
    ),
    "matrix": Help(
        "One element of the beam matrix: the contribution of the input spectrum X to the observed spectrum Y. The "
        "pixel window is not included. γ is the leakage beam in ACT's convention, E → E + γT.",
        "Elements with X = Y are windows, and the others are leakage. TT → BB matters even when it is tiny, because "
        "TT is so much larger than BB.",
        r"C_\ell^{Y,\,\mathrm{map}} = \sum_X W_\ell^{X \to Y}\,C_\ell^X",
    ),
    QU_CONDITIONING: Help(
        "How well the polarisation angles α in each cell separate Q from U, as a reciprocal condition number. The "
        "sums are over samples, with weights w and efficiencies ρ. A prime means that T has been solved for.",
        "It is 1 for evenly spread angles, and 0 if one combination of Q and U is never measured. Cells below 0.01 "
        "are excluded. Low values amplify both noise and leakage.",
        r"\dfrac{n' - |q'|}{n}, \qquad n = \sum w\rho^2, \qquad q = \sum w\rho^2 e^{4i\alpha}",
    ),
    "leakage": Help(
        "The spurious B modes in simulated observations of skies with only T and E, and the prediction from the beam "
        "matrix W of the same patch.",
        "The points should agree with the curve, within their error bars.",
        r"C_\ell^{BB} = \sum_{X = TT,\,TE,\,EE} W_\ell^{X \to BB}\,C_\ell^X, \qquad " + _D_ELL,
    ),
    "hits": Help(
        "The summed weight w of the samples in each cell p, or the weight that your power-spectrum estimator gives "
        "the cell, relative to the mean. Blank cells were not observed.",
        "With weighting by hits, the deepest cells dominate the window. If the footprint is irregular or "
        "disconnected, set Pair footprint to test its effect.",
        r"h_p\,/\,\langle h \rangle, \qquad h_p = \sum_{t \in p} w_t",
    ),
    "cross-linking": Help(
        "How varied the beam's orientations β are in each cell p. It is 0 where all hits have the same orientation, "
        "and 1 where beam ellipticity averages out.",
        "If it is low although f(β) is broad, the local window, which uses each cell's own orientations, differs "
        "from the window of the average beam.",
        r"1 - \left|\,\sum_{t \in p} w_t\,e^{2i\beta_t}\ /\ \sum_{t \in p} w_t\right|",
    ),
    "orientations": Help(
        "The fraction of the samples' weight w at each beam orientation β. The 5° bins are for display only: the "
        "window uses the exact moments.",
        "A flat distribution makes the average beam symmetric. Peaks 180° apart leave all its ellipticity, and peaks "
        "90° apart cancel it.",
        r"f_m = \sum_t w_t\,e^{-im\beta_t}\ /\ \sum_t w_t, \qquad \bar b_m = f_m\,b_m",
    ),
    "offsets": Help(
        "The samples' weight at each offset from the centre of their map pixel, relative to its mean.",
        "The top-hat pixel window assumes that this is uniform. If it is not, choose “Π² from hits” in the sidebar.",
        r"w(\Delta x, \Delta y)\,/\,\langle w \rangle",
    ),
    WINDOW_BIAS: Help(
        "The bias that this window causes in each band power. The same skies are observed with the real beams, and "
        "with a symmetric beam that has this window. The bias due to the small patch is removed, and drawn apart.",
        "The window passes only if every band is shown to lie within the tolerance. More skies shrink the error bars.",
        r"100\,\left(C_b^\mathrm{real}\,/\,C_b^\mathrm{symmetric} - 1\right) - \mathrm{patch\ bias}",
    ),
    "bias": Help(
        "The mean difference between band powers observed with the real beams and with a symmetric beam that has "
        "this window, in units of the error bar σ of one sky. It includes the bias due to the small patch.",
        "Wu et al. (2001) take |λ| under 0.1 as negligible.",
        r"\lambda_b = \langle C_b^\mathrm{real} - C_b^\mathrm{symmetric} \rangle\,/\,\sigma_b",
    ),
    "spectrum": Help(
        "The mean recovered spectrum, with the error bars of one sky, and the input spectrum.",
        "The points should follow the curve. The error bars grow where the beam has removed the signal.",
        _D_ELL,
    ),
    "map": Help(
        "The first simulated map: the sky s observed with the real beams, plus the noise n.",
        "It should show the smoothed CMB. Blank pixels were not observed.",
        r"m_p = (B_p \ast s)(\mathbf{x}_p) + n_p",
    ),
    "difference": Help(
        "The first simulated map, minus a map of the same sky and noise observed with the symmetric beam.",
        "The difference need not be small, as long as its effect on the band powers is.",
        r"m_p^\mathrm{real} - m_p^\mathrm{symmetric}",
    ),
    "channel windows": Help(
        "The effective beam window B²_ℓ of each channel's auto-spectrum, without the pixel window. All are computed "
        "up to the same ℓ max.",
        "A narrower beam, usually at a higher frequency, keeps its power to a higher ℓ.",
        r"C_\ell^\mathrm{map} = B^2_\ell\,\Pi^2_\ell\,C_\ell",
    ),
    "passband": Help(
        "The response per unit intensity τ(ν), with a peak of 1. The dashed curve is the beam's FWHM at each "
        "frequency, over that of the beam as you gave it. A source of spectrum S sees the beam's mean over the band.",
        "The more the FWHM changes across the band, the more the foregrounds' windows differ from the CMB's.",
        r"\mathrm{FWHM} \propto \nu^{-\alpha/2}, \qquad b^S_\ell = \dfrac{\int \tau\,S\,b_\ell(\nu)\,d\nu}"
        r"{\int \tau\,S\,d\nu}",
    ),
    "foreground windows": Help(
        "B²_ℓ of the channel's average beam for each foreground's spectrum S, relative to that for the CMB. The "
        "curves end where B²_ℓ falls below 0.001. The thermal SZ effect is left out near its null, at 217 GHz.",
        "A source that is brighter at high frequency sees a narrower beam, and lies above 0. Where a curve passes "
        "your tolerance, that foreground needs its own window.",
        r"100\,\left(B^2_{\ell,\,S}\,/\,B^2_{\ell,\,\mathrm{CMB}} - 1\right)",
    ),
    "leakage beams": Help(
        "The fractions of T that appear as E and as B, with their 1σ errors. They come from the circularly symmetric "
        "part of the planet's radial Q and U, so they do not depend on the scan.",
        "A curve that leaves 0 by more than its error band is measured leakage.",
        r"E_{\ell m} \to E_{\ell m} + \gamma^E_\ell\,T_{\ell m}, \qquad "
        r"B_{\ell m} \to B_{\ell m} + \gamma^B_\ell\,T_{\ell m}",
    ),
    "radial Q": Help(
        "The planet's polarisation along the radius (positive) or across it (negative), in percent of the peak of T. "
        "The position angle φ runs counter-clockwise from +y.",
        "Its mean around each ring is the leakage into E.",
        r"Q_r = Q\cos 2\varphi + U\sin 2\varphi",
    ),
    "radial U": Help(
        "The planet's polarisation at 45° counter-clockwise (positive) or clockwise (negative) from the radius, in "
        "percent of the peak of T. The position angle φ runs counter-clockwise from +y.",
        "Its mean around each ring is the leakage into B.",
        r"U_r = U\cos 2\varphi - Q\sin 2\varphi",
    ),
    "parameter shifts": Help(
        "How far the best fit of each cosmological parameter moves from the truth, in units of its σ, for each error "
        "δC that a wrong beam could cause. D holds the derivatives of TT, EE and TE, and Σ is their covariance. It "
        "is for one channel with no foregrounds.",
        "A shift under 0.1σ is negligible, and one over 0.5σ matters. The forecast is linear, so it is only "
        "indicative beyond about 3σ.",
        r"\Delta\theta = F^{-1} \sum_\ell D^\mathsf{T}\,\Sigma^{-1}\,\delta C, \qquad "
        r"F = \sum_\ell D^\mathsf{T}\,\Sigma^{-1} D + \mathrm{priors}",
    ),
    "error growth": Help(
        "How much each parameter's σ grows when the likelihood marginalises over the window's error modes: that of "
        "the beam size error ε and, with Error modes on, those of the beam maps and their corrections.",
        "This is the price of removing the shifts. If it is small, marginalise; if not, measure the beam better.",
        r"100\,\left(\sigma_\mathrm{marginalised}\,/\,\sigma - 1\right), \qquad \sigma_i = \sqrt{(F^{-1})_{ii}}",
    ),
    **SIMULATED_MAPS,
    "observed spectra": Help(
        "The spectra of the observed map, with the beam left in and the map's weights decoupled. Negative values, "
        "which a cut sky can give, are not drawn.",
        "They fall at high ℓ as the beam window does.",
        _D_ELL,
    ),
    "residual spectra": Help(
        "The spectra of the residual map. Δr is fitted to its BB, divided by the ideal beam's B²_ℓ.",
        "Compare each with the observed spectrum, to see at which ℓ the beam's asymmetry and leakage matter.",
        _D_ELL,
    ),
}

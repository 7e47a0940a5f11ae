"""The formalism of Wu et al. (2001), ApJS 132, 1, and this project's extensions of it, as functions of arrays.

Notation, used throughout the package (docs/theory/conventions.md fixes the conventions):

k
    The flat-sky wavenumber √(ℓ(ℓ+1)), in rad⁻¹. Angles are in radians.
B̃(k, φ), b_m(ℓ)
    The Fourier transform of a beam of unit integral, and its azimuthal modes: B̃ = Σ_m b_m e^(imφ). Both are
    dimensionless. Only m ≥ 0 is stored, since b_−m = (−1)^m b_m* for a real beam. Σ_m always covers both signs.
    φ is the direction of the wave vector, counter-clockwise from +x; but in `polarised` it counts from +y.
β
    The orientation of the beam on the sky. A rotation by β multiplies b_m by e^(−imβ).
ζ_i
    Detector i's fraction of the total weight (eq. 3-8).
b2_sm, b2_ms, b2_apart
    The lower bound B²_sm (the square of the mean, eq. 3-6), the upper bound B²_ms (the mean of the square, eq. 3-7),
    and Σ_i ζ_i B²_i, which is the window if the detectors never share a pixel.
ioa, ioca
    The index of asymmetry ϖ_ℓ (eq. 3-4), and the index of combined asymmetry W_ℓ (eq. 3-5).
pair
    A *channel pair* is the two maps of a spectrum, a *pixel pair* is two cells of a map (as in the method "pairs"), and
    a *detector pair* is two orthogonal polarimeters at one offset.
group
    A set of time samples whose pointing is summarised together. Detectors that share one scan log share one group.
cell
    A pixel of the grid on which the scan is summarised, usually the pixel of the map itself.
S_g,m(p)
    The orientation moment Σ_t w_t e^(−imβ_t) over group g's samples t in cell p, where w_t is a sample's weight.
"""

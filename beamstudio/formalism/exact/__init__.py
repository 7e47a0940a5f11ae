"""The exact map, and the exact mean power spectra, that a binning map maker gives for any beams, scan and mask.

The beam matrix takes each multipole of the sky to the same multipole of the map. A scan also moves power between
multipoles. Nothing is neglected here, except that each sample is placed at its pixel's centre.
docs/theory/exact-spectra.md has the method.

A field of *index* j is expanded in

    Z^ℓ_Mj(θ, φ) = √((2ℓ+1)/4π) d^ℓ_Mj(θ) e^(iMφ)

which is (−1)^j times the harmonic of spin −j. The map's T has the index u = 0. Its Q + iU in the IAU convention, which
is HEALPix's Q − iU, has u = +2, and the conjugate has u = −2. With the weight w of the power-spectrum estimator,

    w × (field u of the map) = Σ_terms F(p) Φ(p)          Φ = Σ_X Σ_ℓM a^X_ℓM i^m G^X_m(ℓ) Z^ℓ_Mm

Each term is a *pattern* F of index u − m, which depends on the scan alone, times a field Φ of index m, which is the sky
as azimuthal mode m of a beam sees it. F and G are those of formalism/polarised/matrix.py, with n = m − u.
"""

"""The simulation behind `beamstudio verify`, which tests a window function on a small flat patch of sky.

Gaussian skies (`sky`) are observed sample by sample (`patch`, `timestream`) and made into maps (`mapmaker`). Band
powers are then estimated (`estimator`) and tested for bias (`window_bias`). `experiment` runs these steps, after Wu et
al. (2001), section 9. `leakage` is a separate test of the polarised prediction. See docs/guides/verify.md.

Positions are in radians in the viewer's frame, with x to the right and y up. β rotates a beam counter-clockwise in that
frame. k is the flat-sky wavenumber in rad⁻¹, which corresponds to √(ℓ(ℓ+1)). Temperatures are in µK.
"""

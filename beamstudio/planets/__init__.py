"""From planet maps to a measured beam: baselines, wings, stacks, noise and diagnostics.

A map passes through these modules, in this order:

1. `preparation` fills blank pixels, fits a Gaussian, and decides in which `regions` each correction acts.
2. `stacks` aligns and averages several maps of one beam, and `jackknife` compares them.
3. `map_corrections` subtracts the baseline or undoes a filter, masks other sources, and applies the taper or the `wing`
   model. `sidelobes` finds the data that the model must not replace, and `wing_report` describes them.
4. `noise_model` fits the map's noise, and `noise` propagates it to the beam transform. `map_defects` and `diagnostics`
   look for systematic errors, and `automatic` finds the corrections that would remove them.
5. `measurement` runs those steps, and returns a `MeasuredBeam`.
6. `response` transforms it to azimuthal modes b_m(k), and applies the corrections that act in Fourier space.
7. `leakage` turns a planet's Q and U maps into leakage beams.

A model or a simulated beam takes the same route, and skips the steps that need a map.

Angles are in radians, and k is the flat-sky wavenumber that corresponds to ℓ. Thresholds that are "in FWHM" use the
major axis of the fitted Gaussian, unless they say otherwise. These methods are the project's own, and not part of
Wu et al. (2001): docs/theory/measured-beams.md defines them.
"""

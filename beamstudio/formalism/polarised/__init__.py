"""The formalism for maps of T, Q and U: the beam matrix, differential parameters and leakage spectra.

None of this is in Wu et al. (2001). docs/theory/beam-matrix.md defines it. In addition to the notation of the parent
package:

γ, ρ
    A detector's polarisation angle in the beam's frame, counter-clockwise from +y, and its polarisation efficiency.
α = β + γ
    Its polarisation angle on the sky.
M^YX(p)
    The field Y (T, E or B) that the map maker recovers in cell p from a unit plane wave of the field X.
W^(XX′→YY′)
    The beam matrix, which takes the input spectrum C^XX′ to the observed spectrum C^YY′.
"""

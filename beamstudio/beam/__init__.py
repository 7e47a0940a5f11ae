"""What a beam is: its representations, its Gaussian fit, the corrections to it, and its azimuthal modes b_m(k).

A beam may be an elliptical Gaussian (`gaussian`), a map (`image`), a polar grid or radial profile (`polar`), or
scattered samples or b_ℓm on the sphere (`sphere`). Each can be transformed to azimuthal modes, which `azimuthal`
defines, and from which every window function is computed.

Angles are in radians. Offsets (x, y) are in the viewer's frame of core/frames.py: x to the right and y up, looking
along the line of sight. Wavenumbers are in inverse radians, with k = √(ℓ(ℓ+1)).
"""

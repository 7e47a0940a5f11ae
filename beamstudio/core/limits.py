"""The largest inputs that are accepted. Larger ones are refused with a message, before any memory is allocated.

Each is a budget of memory or time, and not a limit of the method. docs/reference/limits.md lists them for users.
"""

MAP_PIXELS = 8192**2
"""Pixels in a beam map, or rows in a beam's table: 512 MiB for each copy in double precision."""
LMAX = 1_000_000
"""The highest multipole. It serves beams down to about an arcsecond, at 8 MB for each curve."""
DETECTORS = 10_000
"""Detectors in a study, or beams in a file. At some tens of milliseconds for each map, they take minutes."""
FOCAL_PLANE_OFFSETS = 1000
"""Focal-plane offsets that get pointing of their own. The time to reduce a scan log grows in proportion."""
STACK_PIXELS = 100_000_000
"""Pixels in all the maps of a stack, which are held together: 800 MB in double precision."""
UNPACKED_BYTES = 2 * 1024**3
"""The size of a compressed file once it is unpacked."""
NSIDE = 2**18
"""The HEALPix resolution. Its pixels are 0.8″ wide, about the finest scale that `LMAX` describes."""
FOURIER_NODES = 60_000_000
"""Entries in one beam's table over (k, φ) or (ℓ, m): about 1 GB of complex numbers."""
SPHERE_LMAX = 20_000
"""The highest multipole of a spherical transform of scattered samples. Its memory grows as ℓ², and its time as ℓ³."""
JOINT_DETECTORS = 256
"""Detectors with samples of their own for the joint window, which needs a table of sub-pixel offsets for each."""
EXPORT_VALUES = 500_000_000
"""Numbers in the per-detector columns of an export: 4 GB in double precision."""
CELL_M_COUNT = 129
"""Orientation moments, m = 0 … 128, that a scan summary keeps in each cell: 2 kB for each cell and detector group."""
ALL_PIXEL_MOMENTS = 2**26
"""Complex moments in a scan summary that keeps every pixel, as pixels × detector groups × modes m: 1 GiB."""
SIMULATED_NSIDE = 1024
"""The resolution of a simulated map. One of the whole sky then needs about 6 GB."""
SIMULATED_LMAX = 4096
"""The highest multipole of a simulated sky. The time of each transform grows as its cube."""
SKY_MAP_NSIDE = 2048
"""The resolution of a sky map: 1.2 GB for I, Q and U."""
SIMULATED_RESPONSES = 2**26
"""Complex values in a simulation's table of beams, 9 for each detector group, mode m and multipole: 1 GiB."""

"""From a telescope's pointing to a small summary of the scan, from which the window functions are computed.

A scan is a series of samples t, each with a position, a weight w_t and an orientation β_t of the beam. The windows
depend on it only through sums of w_t e^(−imβ_t), over the whole map and over each *cell*: a pixel of the grid on
which the local window is evaluated (docs/theory/local-window.md). Sums can be added, so a survey is reduced piece by
piece.

Conventions (see `core.frames`)
-------------------------------
Angles are in radians unless a docstring says otherwise. The *viewer's frame* looks along the line of sight, with x to
the right and y up. β rotates the beam counter-clockwise in that view. On the sky, north is up and east is to the left
at β = 0, so β is the IAU position angle of the beam's +y axis, from north through east.

A `frame` argument says what the positions `lon` and `lat` are: longitude and latitude for "sky", x and y for "flat".
It is None for a scan that has orientations only.

Start with `samples` (the input), `summary` (the output) and `reduce` (which turns one into the other).
"""

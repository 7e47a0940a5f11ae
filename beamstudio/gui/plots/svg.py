"""Post-processes Qt's SVG files so that other programs draw their lines correctly."""

import re
from pathlib import Path
from xml.etree import ElementTree

from ...core.units import NUMBER

_PAIR = re.compile(rf"({NUMBER}),({NUMBER})")


def _transform_points(points: str, matrix: list[float]) -> str:
    """Apply an SVG matrix(a, b, c, d, e, f) to every "x,y" pair in a path's text."""
    a, b, c, d, e, f = matrix

    def move(pair: re.Match[str]) -> str:
        x, y = float(pair[1]), float(pair[2])
        return f"{a * x + c * y + e:.2f},{b * x + d * y + f:.2f}"

    return _PAIR.sub(move, points)


def flatten_strokes(path: Path) -> None:
    """Rewrite a file's lines in page coordinates.

    Qt leaves them in data coordinates with a non-scaling stroke, which many viewers ignore, drawing them far too wide.
    """
    ElementTree.register_namespace("", "http://www.w3.org/2000/svg")
    ElementTree.register_namespace("xlink", "http://www.w3.org/1999/xlink")
    tree = ElementTree.parse(path)
    for group in tree.iter():
        matrix = [float(number) for number in re.findall(NUMBER, group.get("transform", ""))]
        strokes = [
            (line, key)
            for line in group
            for key in ("d", "points")
            if line.get(key) and line.get("vector-effect") == "non-scaling-stroke"
        ]
        if len(matrix) == 6 and strokes and len(strokes) == len(group):
            del group.attrib["transform"]
            for line, key in strokes:
                line.set(key, _transform_points(line.attrib[key], matrix))
    tree.write(path, encoding="utf-8", xml_declaration=True)

"""Making Qt's SVG portable."""

import re
from pathlib import Path
from xml.etree import ElementTree

from ...core.units import NUMBER

_PAIR = re.compile(rf"({NUMBER}),({NUMBER})")


def _moved(points: str, matrix: list[float]) -> str:
    a, b, c, d, e, f = matrix

    def move(pair: re.Match[str]) -> str:
        x, y = float(pair[1]), float(pair[2])
        return f"{a * x + c * y + e:.2f},{b * x + d * y + f:.2f}"

    return _PAIR.sub(move, points)


def flatten_strokes(path: Path) -> None:
    """Put lines into page coordinates. Qt leaves them in the data's, with a width that many viewers then scale."""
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
                line.set(key, _moved(line.attrib[key], matrix))
    tree.write(path, encoding="utf-8", xml_declaration=True)

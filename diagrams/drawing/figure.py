"""PDF and PNG, drawn by Matplotlib from the few kinds of element that `svg` writes."""

import math
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, fromstring

from matplotlib import font_manager, lines, patches, text, textpath, transforms

from gridloop.formats.atomic import FilePath, replacing
from gridloop.formats.figures import Figure, fonts

_POINTS = 0.75  # in a pixel
_DPI, _MOST_PIXELS, _LONGEST = 288, 5e7, 3e4
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}


def write_figure(svg: str, path: FilePath, format: str) -> None:
    root = fromstring(svg)
    width, height = float(root.attrib["width"]), float(root.attrib["height"])
    figure = Figure(figsize=(width / 96, height / 96))
    place = transforms.Affine2D().translate(0, -height).scale(1 / width, -1 / height)
    _Painter(figure).paint(root, place + figure.transFigure)
    dpi = min(
        _DPI, 96 * math.sqrt(_MOST_PIXELS / width / height), 96 * _LONGEST / max(width, height)
    )
    with replacing(path) as file:
        figure.savefig(file, format=format, dpi=dpi)


class _Painter:
    def __init__(self, figure: Figure) -> None:
        self.figure, self.fonts = figure, fonts()
        # Boxes are sized for Helvetica. The font that Matplotlib brings is wider.
        self.scale = _POINTS * (0.87 if self.fonts[0] == "DejaVu Sans" else 1)

    def paint(self, element: Element, place: Any) -> None:
        if shift := re.findall(r"-?[\d.]+(?:e[+-]?\d+)?", element.get("transform", "")):
            place = transforms.Affine2D().translate(*map(float, shift)) + place
        tag = element.tag.partition("}")[2]
        if tag == "text" and len(element):
            for run in self.runs(element):
                self.paint(run, place)
            return
        if artist := self.artist(tag, element):
            artist.set(transform=place, zorder=1, snap=False)
            self.figure.add_artist(artist)
        for child in element:
            self.paint(child, place)

    def runs(self, line: Element) -> Iterator[Element]:
        """A text with subscripts as plain texts, each starting where the last one ends."""
        runs = [Element(line.tag, line.attrib | span.attrib) for span in line]
        measure = textpath.text_to_path.get_text_width_height_descent
        widths = [
            measure(span.text or "", self.font(run), ismath=False)[0] / _POINTS
            for run, span in zip(runs, line, strict=True)
        ]
        share = {"start": 0, "middle": 0.5, "end": 1}[line.attrib["text-anchor"]]
        x, y = float(line.attrib["x"]) - share * sum(widths), float(line.attrib["y"])
        for run, span, width in zip(runs, line, widths, strict=True):
            y += float(span.attrib["dy"])
            run.attrib |= {"x": str(x), "y": str(y), "text-anchor": "start"}
            run.text, x = span.text, x + width
            yield run

    def font(self, element: Element) -> font_manager.FontProperties:
        style: Any = element.get("font-style", "normal")
        size = self.scale * float(element.attrib["font-size"])
        return font_manager.FontProperties(
            family=self.fonts, style=style, weight=element.get("font-weight"), size=size
        )

    def artist(self, tag: str, element: Element) -> Any:
        def numbers(*names: str) -> list[float]:
            return [float(element.get(name, 0)) for name in names]

        get, (thickness, x, y) = element.get, numbers("stroke-width", "x", "y")
        points: Any = [list(map(float, point.split(","))) for point in get("points", "").split()]
        look: Any = {"fc": get("fill"), "ec": get("stroke", "none"), "lw": _POINTS * thickness}
        if tag == "rect":
            width, height = numbers("width", "height")
            return patches.Rectangle((x, y), width, height, **look)
        if tag == "circle":
            x, y, radius = numbers("cx", "cy", "r")
            return patches.Circle((x, y), radius, **look)
        if tag == "polygon":
            return patches.Polygon(points, **look)
        if tag == "polyline":
            dashes = [float(length) / thickness for length in get("stroke-dasharray", "").split()]
            line = lines.Line2D(
                [p[0] for p in points],
                [p[1] for p in points],
                linewidth=look["lw"],
                color=look["ec"],
            )
            line.set(linestyle=(0, dashes) if dashes else "-", solid_capstyle="butt")
            line.set(solid_joinstyle="miter", dash_joinstyle="miter")
            return line
        if tag == "text":
            font = self.font(element)
            options: Any = {
                "ha": _ALIGNMENTS[get("text-anchor", "")],
                "parse_math": False,
                "usetex": False,
            }
            return text.Text(
                x, y, element.text or "", color=get("fill"), fontproperties=font, **options
            )
        return None

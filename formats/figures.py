"""A Matplotlib figure that publishers accept."""

import functools
import io
import re
from typing import Any

import matplotlib
from matplotlib import figure, font_manager


class Figure(figure.Figure):
    """Its PDF and EPS files have TrueType fonts, never Type 3."""

    def savefig(self, fname: Any, **options: Any) -> None:
        settings: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
        if matplotlib.rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", 300)
        with matplotlib.rc_context(settings):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:  # lets a notebook show it without pyplot
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=150)
        return buffer.getvalue()


@functools.cache
def fonts() -> list[str]:
    """Those that this machine has, in order: the first that has a letter draws it."""
    known = sorted({font.name for font in font_manager.fontManager.ttflist})
    asian = re.compile(
        "Sans CJK|Arial Unicode|YaHei|Hiragino Sans|Malgun|WenQuanYi|Droid Sans Fall"
    )
    like_helvetica = [name for name in ("Arial", "Liberation Sans") if name in known]
    return [*like_helvetica[:1], "DejaVu Sans", *filter(asian.search, known)]

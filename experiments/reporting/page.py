"""Findings as one self-contained HTML page."""

import base64
import io
from typing import Any

from gridloop.experiments.reporting.rows import Picture
from gridloop.experiments.reporting.tables import text

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2429; background: white;
       max-width: 940px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { margin-top: 1.8em }
table { border-collapse: collapse; width: 100%; margin: 1.2em 0;
        font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: 0.25em 1em 0.25em 0; border-bottom: 1px solid #dde0e4 }
th { border-color: #565e67 }
p { color: #565e67; margin: 0.3em 0 }
img { max-width: 100% }
h2 + img { width: 520px }
</style>"""


def page(
    title: str,
    table: str,
    plot: Any,
    at: dict[str, Any],
    pictures: list[Picture],
    baseline: str,
    version: str,
) -> str:
    parts = [_HEAD, f"<title>{text(title)}</title>", f"<h1>{text(title)}</h1>", table]
    figure = io.BytesIO()
    plot.savefig(figure, format="svg", metadata={"Date": None})
    parts += ["<h2>Means and 95% intervals</h2>", _image(figure.getvalue(), "Plot of the table")]
    parts.append("<h2>Variants</h2>")
    parts += [f"<p>Drawn at {text(name)} = {text(value)}.</p>" for name, value in at.items()]
    for variant, svg, changed in pictures:
        changes = [f"{path}: {change}" for path, change in changed.items()]
        words = "; ".join(changes[:12] + ["..."] * (len(changes) > 12)) or "The same blocks."
        if variant == baseline:
            words = "The baseline. Highlighted blocks differ in another variant."
        parts += [f"<h3>{text(variant)}</h3>", f"<p>{text(words)}</p>"]
        parts.append(_image(svg.encode(), f"Diagram of {variant}"))
    parts.append(f"<p>gridloop {text(version)}</p>")
    return "\n".join(parts) + "\n</html>\n"


def _image(svg: bytes, description: str) -> str:
    # As an image an SVG can run no script, even if it came from someone else's saved report.
    data = base64.b64encode(svg).decode()
    return f'<img alt="{text(description)}" src="data:image/svg+xml;base64,{data}">'

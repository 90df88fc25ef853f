"""A picture as SVG, PNG or DOT. Labels are always text, never markup."""

from __future__ import annotations

import io
from html import escape

from relac.drawing.layout import XY
from relac.drawing.picture import Picture, percent
from relac.drawing.scene import Scene
from relac.support.errors import InputError
from relac.support.monitor import polled

_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}
_PNG_SCALE = 2
_MAX_PNG_SIDE = 8000


def to_svg(scene: Scene) -> str:
    def listed(points: list[XY]) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)

    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{scene.width:.0f}" height="{scene.height:.0f}" '
        f'viewBox="0 0 {scene.width:.0f} {scene.height:.0f}" font-family="sans-serif">',
        '<rect width="100%" height="100%" fill="#ffffff"/>',
    ]
    for curve in scene.curves:
        path = f"M{listed(curve.points[:1])} C{listed(curve.points[1:])}"
        look = f' stroke-dasharray="{" ".join(map(str, curve.dashes))}"' if curve.dashes else ""
        look += f' stroke-width="{curve.thickness}"'
        lines.append(f'<path d="{path}" fill="none" stroke="{curve.colour}"{look}/>')
        if curve.head:
            lines.append(f'<polygon points="{listed(curve.head)}" fill="{curve.colour}"/>')
    for frame in scene.frames:
        style, dashes = frame.style, ' stroke-dasharray="4 3"' if frame.style.dashed else ""
        lines.append(
            f'<rect x="{frame.x:.1f}" y="{frame.y:.1f}" width="{frame.width:.1f}" height="{frame.height:.1f}" '
            f'rx="{frame.corner}" fill="{style.fill}" stroke="{style.stroke}" '
            f'stroke-width="{style.thickness}"{dashes}/>'
        )
    lines += [
        f'<text x="{text.x:.1f}" y="{text.y:.1f}" font-size="{text.size}" fill="{text.colour}" '
        f'text-anchor="{text.anchor}">{escape(text.text)}</text>'
        for text in scene.texts
    ]
    return "\n".join([*lines, "</svg>\n"])


def to_png(scene: Scene) -> bytes:
    try:
        from matplotlib.figure import Figure
        from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
        from matplotlib.path import Path
    except ImportError:
        raise InputError("PNG needs matplotlib: install relac[draw], or write .svg or .dot") from None
    figure = Figure(figsize=(scene.width / 72, scene.height / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, scene.width), ylim=(scene.height, 0))
    axes.set_axis_off()
    for curve in polled(scene.curves):
        path = Path(curve.points, [Path.MOVETO, *[Path.CURVE4] * (len(curve.points) - 1)])
        pattern = (0, [dash / curve.thickness for dash in curve.dashes]) if curve.dashes else "-"
        axes.add_artist(PathPatch(path, fill=False, edgecolor=curve.colour, lw=curve.thickness, ls=pattern))
        if curve.head:
            axes.add_artist(Polygon(curve.head, facecolor=curve.colour))
    for frame in polled(scene.frames):
        shape = f"round,pad=0,rounding_size={frame.corner}" if frame.corner else "square,pad=0"
        patch = FancyBboxPatch((frame.x, frame.y), frame.width, frame.height, shape)
        style = frame.style
        patch.set(facecolor=style.fill, edgecolor=style.stroke, lw=style.thickness, ls="--" if style.dashed else "-")
        axes.add_artist(patch)
    for text in polled(scene.texts):
        axes.text(
            text.x,
            text.y,
            text.text,
            size=text.size,
            color=text.colour,
            ha=_ALIGNMENTS[text.anchor],
            parse_math=False,
            usetex=False,
        )
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=72 * min(_PNG_SCALE, _MAX_PNG_SIDE / max(scene.width, scene.height)))
    return image.getvalue()


def to_dot(picture: Picture) -> str:
    lines = ["digraph {", '  node [shape=box, fontname="sans-serif"];']
    for number, box in enumerate(picture.boxes):
        # Graphviz expands backslash sequences and character entities inside labels.
        shown = [*box.lines, *(f"{text}  {percent(share)}" for text, share in box.bars)]
        quoted = (line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in shown)
        text, style = "\\n".join(quoted), box.style
        lines.append(
            f'  n{number} [label="{text}", style="rounded,filled{",dashed" * style.dashed}", fillcolor="{style.fill}", '
            f'color="{style.stroke}", fontcolor="{style.text}", penwidth={style.thickness}];'
        )
    for edge in picture.edges:
        options = f"dir={'forward' if edge.arrow else 'none'}, color={'gray' if edge.faint else 'black'}"
        lines.append(f"  n{edge.upper} -> n{edge.lower} [{options}];")
    return "\n".join([*lines, "}\n"])

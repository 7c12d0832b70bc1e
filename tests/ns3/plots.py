"""Bar charts as SVG, with confidence intervals."""

import math
from html import escape

WIDTH, LABELS, ROW, MARGIN = 400, 130, 20, 46
OURS, PEER = "#2166ac", "#999999"


def text(x, y, words, anchor="start", weight="normal"):
    return (f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" font-weight="{weight}">'
            f"{escape(words)}</text>")


def panel(title, bars):
    """`bars` are (label, mean, half the interval or NaN, whether it is qolsr)."""
    bars = [(label, mean, 0 if math.isnan(half) else half, ours)
            for label, mean, half, ours in bars]
    longest = max((mean + half for _, mean, half, _ in bars), default=0)
    scale = (WIDTH - LABELS - MARGIN) / (longest or 1)
    yield text(LABELS, 14, title, weight="bold")
    for row, (label, mean, half, ours) in enumerate(bars, start=1):
        y = ROW * row + 12
        low, high = LABELS + max(mean - half, 0) * scale, LABELS + (mean + half) * scale
        yield text(LABELS - 6, y + 4, label, anchor="end")
        yield (f'<rect x="{LABELS}" y="{y - 7}" width="{mean * scale:.1f}" height="14" '
               f'fill="{OURS if ours else PEER}"/>')
        if half:
            yield (f'<path d="M{low:.1f} {y - 4}v8m0 -4H{high:.1f}m0 -4v8" '
                   'stroke="black" fill="none"/>')
        yield text(high + 4, y + 4, f"{mean:.{0 if mean >= 100 else 1}f}")


def chart(panels):
    """Panels side by side, from a dict of their titles and bars."""
    width, height = WIDTH * len(panels), ROW * max(map(len, panels.values())) + 28
    lines = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
             'font-family="sans-serif" font-size="12">',
             f'<rect width="{width}" height="{height}" fill="white"/>']
    for column, (title, bars) in enumerate(panels.items()):
        lines += [f'<g transform="translate({column * WIDTH})">', *panel(title, bars), "</g>"]
    return "\n".join([*lines, "</svg>", ""])

"""Reading a page and its plots without a browser."""

import html
import re

import numpy as np


def page_of(result, folder):
    result.save(folder)
    return (folder / "report.html").read_text(encoding="utf-8")


def rows_of(page, mark):
    table = page.partition(mark)[2].partition("</table>")[0]
    cells = (re.findall(r"(?s)<td.*?>(.*?)</td>", row) for row in table.split("<tr>")[2:])
    return [[html.unescape(re.sub("<.*?>", "", cell)).strip() for cell in row] for row in cells]


def values_of(plot, kind, pen):
    """The points of a trace, read off its axes."""
    (points,) = (text for own, its, text in plot.traces if (own, its) == (kind, pen))
    x, y = np.array([point.lstrip("M").split(",") for point in points.split()], dtype=float).T
    for axis, shares in ((plot.x, x / plot.width), (plot.y, 1 - y / plot.height)):
        values = axis.low + shares * (axis.high - axis.low)
        yield 10**values if axis.is_logarithmic else values

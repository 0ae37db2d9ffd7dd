"""The ``.2dm`` meshes of SMS, GMS and QGIS. Their node strings are the groups of edges."""

import re
from collections import defaultdict
from itertools import groupby
from pathlib import Path

import meshio
import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.raw import NumberedNodes, group_labels
from hanford_pickle.inputs.text import decode, read_bytes

# Card: kind of cell, and its nodes with the corners first. The file lists them round the cell.
ELEMENTS = {
    "E2L": ("line", [0, 1]),
    "E3L": ("line3", [0, 2, 1]),
    "E3T": ("triangle", [0, 1, 2]),
    "E6T": ("triangle6", [0, 2, 4, 1, 3, 5]),
    "E4Q": ("quad", [0, 1, 2, 3]),
    "E8Q": ("quad8", [0, 2, 4, 6, 1, 3, 5, 7]),
    "E9Q": ("quad9", [0, 2, 4, 6, 1, 3, 5, 7, 8]),
}
OTHER_ELEMENT = re.compile(r"E\d+[A-Z]")


def read_2dm(path: Path, notes: list[str]) -> meshio.Mesh:
    numbers, points, elements = [], [], []
    strings: list[tuple[list[int], list[str]]] = []
    string: list[int] = []
    for row, line in enumerate(decode(read_bytes(path), path)[0].splitlines(), start=1):
        card, *words = line.split() or [""]
        card = card.upper()
        try:
            if card == "ND":
                numbers.append(int(words[0]))
                points.append([float(words[1]), float(words[2]), float([*words, "0"][3])])
            elif card in ELEMENTS:
                elements.append((card, [int(words[1 + at]) for at in ELEMENTS[card][1]]))
            elif card == "NS":
                # A string may run over lines. Its last node is negative, and its label follows.
                while words:
                    string.append(abs(node := int(words.pop(0))))
                    if node < 0:
                        strings.append((string, words))
                        string, words = [], []
        except (ValueError, IndexError):
            cause = f"this {card} card lacks a number, or has other text in its place"
            raise InputError(f"{path}, line {row}", cause, "Mend it, or save it again") from None
        if card not in ELEMENTS and OTHER_ELEMENT.fullmatch(card):
            remedy = "Mesh the site with triangles and quadrilaterals only"
            raise InputError(f"{path}, line {row}", f"{card} elements are not read", remedy)
    if string or not numbers:
        cause = "its last node string has no end" if string else "it has no nodes (ND cards)"
        raise InputError(path, cause, "Save or copy the whole mesh again")

    nodes = NumberedNodes(numbers, np.array(points), path)
    blocks = [
        meshio.CellBlock(ELEMENTS[card][0], nodes.rows([cell for _, cell in run]))
        for card, run in groupby(elements, key=lambda element: element[0])
    ]
    if any(block.dim == 1 for block in blocks):
        notes.append("its line elements are left out. Make a node string of each boundary.")
    is_midside = np.zeros(len(points), dtype=bool)
    for block in blocks:
        is_midside[block.data[:, 4 if "quad" in block.type else 3 :]] = True

    labels = [_label(words, order) for order, (_, words) in enumerate(strings, start=1)]
    sets: dict[str, list] = defaultdict(lambda: [None] * (len(blocks) + len(strings)))
    lines: list[meshio.CellBlock] = []
    for (string, _), (number, name) in zip(strings, labels, strict=True):
        rows = nodes.rows(string)
        rows = rows[~is_midside[rows]]
        for label in group_labels(number, name, [name for _, name in labels]):
            sets[label][len(blocks) + len(lines)] = np.arange(len(rows) - 1)
        lines.append(meshio.CellBlock("line", np.column_stack([rows[:-1], rows[1:]])))
    return meshio.Mesh(points, blocks + lines, cell_sets=dict(sets))


def _label(words: list[str], order: int) -> tuple[int, str]:
    """A node string's number and name. Without a number it has its place in the file."""
    if words and words[0].isdecimal():
        order, words = int(words[0]), words[1:]
    return order, " ".join(words).strip('"')

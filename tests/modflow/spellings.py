"""Writes MODFLOW 6 files, choosing at random among the ways that MODFLOW takes as the same."""

from itertools import groupby

import numpy as np

HEADER = "<i4,<i4,<f8,<f8,S16,<i4,<i4,<i4"
NAMES = [
    "total",
    "Mean",
    "'Mill Creek, upper'",
    '"O\'Neil"',
    "=1+1",
    "NA",
    "12",
    "#4",
    "a;b",
    "name",
]


class Speller:
    def __init__(self, folder, rng):
        self.folder, self.rng, self.count = folder, rng, 0

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def save(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(
            content if isinstance(content, bytes) else "\n".join([*content, ""]).encode()
        )
        return self.pick(f"'{name}'", f'"{name}"', *[name] * (" " not in name))

    def external(self, content):
        self.count += 1
        name = self.pick("ext/{}.txt", "ext/with space {}.dat", "{}.ref").format(self.count)
        return f"{self.word('OPEN/CLOSE')} {self.save(name, content)}"

    def word(self, text):
        return self.pick(text, text.lower(), text.title())

    def join(self, words):
        return self.pick(" ", "\t", ", ", ",", "   ").join(map(str, words))

    def number(self, value):
        if isinstance(value, int | np.integer) or not np.isfinite(value):
            return str(value)
        text = f"{value:.16e}"
        return self.pick(repr(float(value)), text, text.replace("e", "D"), text.replace("e", ""))

    def block(self, title, lines, may_move=True):
        if may_move and lines and self.rng.random() < 0.25:
            lines = [self.external(["# moved here", *lines])]
        comment = self.pick("# a comment", "! END of nothing", "// begin here", "")
        end = self.word("END " + self.pick(title, title.split()[0]))
        return [
            comment,
            self.word(f"BEGIN {title}"),
            comment,
            *lines,
            end,
            self.pick("", "stray text"),
        ]

    def array(self, name, values, by_row=False, layered=False):
        """``values`` has an axis of layers if it may be ``layered``, and rows as its last."""
        if layered and self.pick(True, False):
            records = [line for layer in values for line in self.record(layer, by_row=True)]
            return [self.word(f"{name} LAYERED"), *records]
        return [self.word(name), *self.record(values, by_row)]

    def record(self, values, by_row):
        values = np.atleast_2d(values)
        is_whole = values.dtype.kind == "i"
        if (values == values.flat[0]).all() and self.pick(True, False):
            return [f"{self.word('CONSTANT')} {self.number(values.flat[0])} {self.pick('', 'K')}"]
        factor = self.pick(None, 0, 1) if is_whole else self.pick(None, 0.0, 1.0, 4.0, -0.5)
        values = values if is_whole else values / (factor or 1)
        words = [self.pick("", "IPRN 3"), self.pick("", "(FREE)", "layer 1")]
        words += [f"{self.word('FACTOR')} {self.number(factor)}"] if factor is not None else []
        control = " ".join(self.rng.permutation(words))
        if self.rng.random() < 0.15:
            sizes = (values.shape[-1], values.size // values.shape[-1], 1)
            header = np.array((1, 1, 1.0, 1.0, b"ARRAY".ljust(16), *sizes), dtype=HEADER)
            data = header.tobytes() + values.astype("<i4" if is_whole else "<f8").tobytes()
            return [f"{self.external(data)} {control} {self.word('(BINARY)')}"]
        runs = values.reshape(-1, values.shape[-1] if by_row else values.size)
        lines = [line for run in runs for line in self.run(run)]
        if self.pick(True, False):
            return [f"{self.external(lines)} {control}"]
        return [f"{self.word('INTERNAL')} {control}", *lines]

    def run(self, values):
        """The numbers of one READ statement, wrapped anywhere and with anything after them."""
        items = []
        for value, same in groupby(values):
            times, text = len(list(same)), self.number(value)
            items += self.pick([text] * times, [f"{times}*{text}"])
        width = self.pick(1, 3, 100)
        lines = [self.join(items[i : i + width]) for i in range(0, len(items), width)]
        lines[-1] += self.pick("", "", " 7 7", " row 1", " # note", " /")
        return lines

    def entries(self, rows, has_names):
        """A list, from each entry's cell and its numbers or names of series."""
        if (
            rows
            and not has_names
            and self.rng.random() < 0.2
            and all(not isinstance(value, str) for _, numbers in rows for value in numbers)
        ):
            data = [
                np.array(cell, "<i4").tobytes() + np.array(rest, "<f8").tobytes()
                for cell, rest in rows
            ]
            return [f"{self.external(b''.join(data))} (BINARY)"], False
        lines = []
        for cell, numbers in rows:
            words = [
                *cell,
                *(self.word(n) if isinstance(n, str) else self.number(n) for n in numbers),
            ]
            lines.append(
                self.join(
                    [*words, self.pick("", *NAMES) if has_names else self.pick("", "9", "why")]
                )
            )
        return lines, True

    def move_to_windows(self):
        """Backslashes, other letter case, its line ends and its code page."""
        for path in self.folder.rglob("*"):
            if path.is_file() and b"\0" not in (data := path.read_bytes()):
                data = data.replace(b"ext/", b"EXT\\").replace(b"gwf/m.", b".\\Gwf\\M.")
                path.write_bytes(data.replace(b"a comment", b"m\xb3/d").replace(b"\n", b"\r\n"))

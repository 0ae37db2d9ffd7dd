"""The heads that a run of MODFLOW stored."""

from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.modflow.files.arrays import HEADER
from hanford_pickle.modflow.files.blocks import Package, find_file

RUN_AGAIN = "Run MODFLOW again, or delete this file"


def find_head_file(output_control: Package) -> Path | None:
    for line in output_control.lines("OPTIONS"):
        if [word.upper() for word in line.words[:2]] == ["HEAD", "FILEOUT"]:
            return find_file(output_control.folder, line.word(2))
    return None


def read_heads(path: Path, period: int, layers: int, size: int) -> Floats | None:
    """The last heads that were stored in a period, if any, with a row for each layer."""
    record = np.dtype([("header", HEADER), ("heads", "<f8", (size,))])
    try:
        if not (length := path.stat().st_size):
            return None
        first = np.fromfile(path, HEADER, count=1)
        if not len(first) or first["text"][0].strip().upper() != b"HEAD":
            raise InputError(path, "it is not a file of heads", RUN_AGAIN)
        if (count := int(first["size"][0, :2].prod())) != size:
            raise InputError(path, f"it has {count:,} heads for {size:,} cells", RUN_AGAIN)
        if length % record.itemsize:
            raise InputError(path, "it is cut short", RUN_AGAIN)
        records = np.memmap(path, record, mode="r")
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", RUN_AGAIN) from None
    last = records[np.flatnonzero(records["header"]["period"] == period)[-layers:]]
    if not len(last):
        return None
    if last["header"]["size"][:, 2].tolist() != list(range(1, layers + 1)):
        raise InputError(path, "its layers are not those of the model", RUN_AGAIN)
    return np.array(last["heads"])

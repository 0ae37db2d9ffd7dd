import openpyxl
import pytest

from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.tables import read_table
from hanford_pickle.inputs.tables.roles import HEAD, NAME, X, Y


@pytest.fixture
def read(tmp_path):
    def read(content, role=HEAD, **spec):
        path = tmp_path / "wells.dat"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        origin = Origin("case.toml", tmp_path)
        table = read_table({"file": "wells.dat", **spec}, "heads", [X, Y, role, NAME], origin)
        return {name: list(column) for name, column in table.columns.items()}, origin.warnings

    return read

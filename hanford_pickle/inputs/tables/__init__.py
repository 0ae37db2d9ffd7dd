"""Tables as people save them, read into the columns that a key of the case needs."""

from hanford_pickle.inputs.tables.reader import read_table
from hanford_pickle.inputs.tables.table import Table

__all__ = ["Table", "read_table"]

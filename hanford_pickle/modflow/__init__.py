"""Turn a MODFLOW 6 model into a case, and an estimate back into the model."""

from hanford_pickle.modflow.exporting import export_modflow
from hanford_pickle.modflow.importing import import_modflow

__all__ = ["export_modflow", "import_modflow"]

"""From an estimate and a changed case to a forecast."""

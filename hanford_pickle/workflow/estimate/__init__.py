"""From a case to an estimate, by any method."""

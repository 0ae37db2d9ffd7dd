"""From a case to a result: the stages put in order."""

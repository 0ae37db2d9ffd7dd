"""MODFLOW 6's file formats, read by the rules of its own readers."""

"""MODFLOW's advanced packages, whose water has a balance of its own: streams, lakes and wells."""

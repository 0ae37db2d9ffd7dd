"""Where the water goes: steady advection along the fluxes of the links."""

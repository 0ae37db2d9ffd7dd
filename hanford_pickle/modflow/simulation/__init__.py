"""The heads that MODFLOW would give, for a model that has none stored.

These are MODFLOW's equations in every layer. They share no code with the flow of a case, so that
a fault in the one shows as a difference from the other.
"""

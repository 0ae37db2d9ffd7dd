import numpy as np

import hanford_pickle as hp
from hanford_pickle.flow.discretisation.planes import Planes
from tests.site.test_circumcentres import ends, halved, wells


def test_the_other_half_of_a_rectangle_does_not_sway_the_head_at_a_well():
    xy, places = wells()
    heads = places | {"head": 10 + np.arange(len(xy)) / 100}
    site = hp.Case(mesh=halved(), boundary=ends(10.0, 11.0), heads=heads).site
    assert abs(Planes(site, site.heads).weights).sum(axis=1).max() < 3

"""Cases with layers: where the layers are, and in which of them each row acts."""

import numpy as np
import pytest
from scipy.special import exp1

import hanford_pickle as hp
from hanford_pickle.inputs.case import read_log_transmissivity
from hanford_pickle.inputs.describe import describe
from hanford_pickle.inputs.layering import named_layers
from hanford_pickle.mesh.stack import NODE
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.layers import CONFINED_BOTTOM
from tests.site.sites import make_case, rectangle, refusal
from tests.two_aquifers import two_aquifer_keys

WEST = np.tile([True, True, False, False], 2)  # Of the four by two cells of `make_case`.
SAND = {"name": "sand", "top": 10, "bottom": 0}
GRAVEL = {"name": "gravel", "top": -5, "bottom": -25, "leakance": 0.01}
BARE = [{"name": "sand"}, {"name": "gravel", "leakance": 0.01}]


def layered(sand=(), gravel=(), **keys):
    return make_case(**{"layer": [SAND | dict(sand), GRAVEL | dict(gravel)], **keys})


def at(x=5, y=5, **columns):
    return {"x": np.atleast_1d(x), "y": y, **columns}


def where(site, cells):
    """The layer, from 1, and the cell of the plan."""
    stack = site.mesh.stack
    return [*zip((stack.layer[cells] + 1).tolist(), stack.plan[cells].tolist(), strict=True)]


def solved(case, *field, **given):
    return hp.solve(case, *field, **given, comm=MPI.COMM_SELF)


@pytest.mark.parametrize(
    ("text", "layers"),
    {
        "Lower": 4,
        2: 2,
        "2.0": 2,
        "L3": 4,
        "mid-sand": 2,
        "1-3": 7,
        "all": 7,
        "upper; lower": 5,
        ("upper", 2): 3,
        "0": 0,
        "4": 0,
        "1,5": 0,
        "1-x": 0,
        "": 0,
    }.items(),
)
def test_layers_go_by_names_and_numbers(text, layers):
    assert named_layers(text, ("upper", "mid-sand", "lower")) == layers


@pytest.mark.parametrize(
    "sand",
    [{"extent": WEST}, {"bottom": np.where(WEST, 0, 10)}, {"bottom": np.where(WEST, 0, np.nan)}],
)
def test_a_layer_pinches_out_and_the_one_below_takes_its_place(sand):
    river = at([5, 35], head=6, conductance=2)
    boundary = [{"group": "north", "head": 5}]
    leakance = np.where(WEST, 0.01, np.nan)
    site = layered(sand, {"leakance": leakance}, leakage=river, boundary=boundary, recharge=1).site
    assert where(site, np.arange(5)) == [(1, 0), (1, 1), (1, 4), (1, 5), (2, 0)]
    assert where(site, site.leakage.cells) == [(1, 0), (2, 3)]
    assert sorted(where(site, site.edge_cells)) == [(1, 4), (1, 5), (2, 6), (2, 7)]
    assert (site.mesh.midpoints_of(site.boundary.edges)[:, 1] == 20).all()
    assert site.supply.sum() == 800
    assert site.log_leakance[4:] == pytest.approx(np.log(0.01) * WEST)


def test_a_top_is_the_bottom_above_and_confined_layers_keep_their_thickness():
    layers = [{"bottom": 0}, {"bottom": -8, "confined": True, "leakance": 1}, {"leakance": 1}]
    case = make_case(layer=layers)
    site = case.site
    assert np.array_equal(site.layer_top[::8], [np.nan, 0, -8], equal_nan=True)
    assert site.bottom[::8].tolist() == [0, CONFINED_BOTTOM, CONFINED_BOTTOM]
    assert (site.top - site.bottom)[::8].tolist() == [np.inf, 8, 1]
    assert case.settings.method == "bayes"
    assert "no thickness" in refusal(solved, case, conductivity=1.0)


def test_conductivity_counts_with_the_thickness_of_confined_layers():
    tests = at([5, 15], conductivity=3.0, layer=[1, 2])
    keys = {"transmissivities": tests, "pumping": at(35, rate=9, layer=2)}
    case = layered({"confined": True}, {"confined": True}, **keys)
    assert case.site.bottom is None
    assert np.exp(case.site.tests.values) == pytest.approx([30, 60])
    assert solved(case, conductivity=3.0).head == pytest.approx(solved(case, "[30, 60]").head)


def test_a_layer_that_crops_out_has_the_top_of_the_first():
    site = layered({"extent": WEST.tolist()}, {"top": None}).site
    assert site.layer_top[4:].tolist() == np.where(WEST, 0, 10).tolist()


def test_only_an_estimate_does_without_a_leakance():
    case = layered(gravel={"leakance": None}, prior={"mean": np.log(144)})
    assert case.site.log_leakance[8:] == pytest.approx(np.log(144 / 12**2), abs=1e-12)
    assert 'the bed above "gravel"' in refusal(solved, case, 10.0)


def test_each_layer_has_its_prior_and_else_the_cases():
    own = {"prior": {"mean": 6, "guess": 20}, "storativity": 1e-4}
    site = layered(gravel=own, prior={"mean": 2, "sd": 0.5}).site
    assert [(one.prior.mean, one.prior.sd) for one in site.layers] == [(2, 0.5), (6, 0.5)]
    assert [one.has_guess for one in site.layers] == [False, True]
    assert site.guess[::8] == pytest.approx([0, np.log(20)])
    assert site.layer_storativity[::8] == pytest.approx([np.nan, 1e-4], nan_ok=True)


def dense_heads(is_present, field, leakance, held, rivers, pumps, wall, inflow):
    """Five-point differences on squares of side 10, with recharge of 0.01 on the highest cells."""
    cells = [*map(tuple, np.argwhere(is_present))]
    matrix, sources = np.zeros((len(cells), len(cells))), np.zeros(len(cells))

    def join(one, other, conductance):
        ends = [cells.index(one), cells.index(other)]
        matrix[np.ix_(ends, ends)] += conductance * np.array([[1, -1], [-1, 1]])

    for number, (k, j, i) in enumerate(cells):
        for other in ((k, j, i + 1), (k, j + 1, i)):
            if other in cells:
                barrier = 1 / (10 * 0.1) if (k, i, other[2]) == (wall, 1, 2) else 0
                join((k, j, i), other, 1 / (0.5 / field[k, j, i] + 0.5 / field[other] + barrier))
        if over := [layer for layer in range(k) if is_present[layer, j, i]]:
            join((over[-1], j, i), (k, j, i), 100 * leakance[k])
        sources[number] += 1.0 * (not over) - pumps.get((k, j, i), 0)
        given = [(2 * field[k, j, i], 5.0)] * bool(i == 0 and k == held)
        given += [(3.0, 7.0)] * bool((j, i) == rivers and not over)
        for conductance, level in given:
            matrix[number, number] += conductance
            sources[number] += conductance * level
        sources[number] += (k == 2 and i == 3) * inflow / is_present[2, :, 3].sum()
    return np.linalg.solve(matrix, sources)


@pytest.mark.parametrize("seed", range(6))
def test_random_stacks_have_the_heads_of_a_plain_difference_model(seed):
    random = np.random.default_rng(seed)
    is_present = random.random((3, 3, 4)) < 0.7
    held, wall = random.integers(3, size=2).tolist()
    is_present[held], is_present[2, 0, 3], is_present[wall, 0, 1:3] = True, True, True
    field, leakance = random.lognormal(3, 1, is_present.shape), random.lognormal(-4, 1, 3)
    k, j, i = random.permutation(np.argwhere(is_present))[:3].T
    layers = [
        {"extent": own.ravel(), "leakance": leakance[n] if n else None}
        for n, own in enumerate(is_present)
    ]
    case = hp.Case(
        mesh=rectangle(4, 3),
        layer=layers,
        boundary=[
            {"group": "west", "head": 5, "in_layer": held + 1},
            {"line": at([40, 40], [0, 30]), "inflow": 4, "in_layer": "layer 3"},
        ],
        recharge=0.01,
        leakage=at(25, 15, head=7, conductance=3),
        pumping=at(10 * i + 5, 10 * j + 5, rate=[1, 2, 3], layer=k + 1),
        barriers=at([20, 20], [-1, 31], conductance=0.1, layer=wall + 1),
    )
    pumps = dict(zip(zip(k, j, i, strict=True), [1, 2, 3], strict=True))
    expected = dense_heads(is_present, field, leakance, held, (1, 2), pumps, wall, 4)
    assert solved(case, field[is_present]).head == pytest.approx(expected, abs=1e-8)


def test_refining_keeps_each_row_in_its_layer():
    keys = {
        "boundary": [{"group": "south", "head": 5, "in_layer": "all"}],
        "drains": at(35, elevation=4, conductance=8, layer=2),
        "fixed_heads": at([5, 5], 15, head=[3, 4], layer=[1, 2]),
        "heads": at(18, 2, head=5, layer=2),
    }
    site = layered({"extent": WEST}, refine=1, **keys).site
    assert where(site, site.drains.cells) == [(2, cell) for cell in range(12, 16)]
    assert site.mesh.layer[site.fixed_heads.cells].tolist() == [0] * 4 + [1] * 4
    assert site.mesh.centroids[site.heads.cells].tolist() == [[17.5, 2.5]]
    assert np.bincount(site.mesh.layer[site.edge_cells]).tolist() == [4, 8]
    assert not site.mesh.midpoints_of(site.boundary.edges)[:, 1].any()


def test_totals_are_shared_among_layers_by_thickness():
    boundary = [{"group": "west", "head": 5}, {"group": "east", "inflow": 6, "in_layer": [1, 2]}]
    site = layered(boundary=boundary, leakage=at(head=5, conductance=3, layer="all")).site
    assert np.bincount(site.mesh.layer[site.edge_cells], site.boundary.inflow).tolist() == [2, 4]
    assert site.leakage.conductance.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("recharge", "by_layer"),
    [
        ({"value": 1, "in_layer": "gravel"}, [0, 800]),
        ({"recharge": np.ones(8), "layer": [1] * 3 + [2] * 5}, [300, 500]),
        ({"file": {"r": np.ones(8), "to": [1] * 2 + [2] * 6}, "in_layer": "to"}, [200, 600]),
        (np.ones(8), [800, 0]),
        ([1, 2], [800, 1600]),
    ],
)
def test_recharge_says_its_layer(recharge, by_layer):
    site = layered(recharge=recharge).site
    assert np.bincount(site.mesh.layer, site.supply).tolist() == by_layer


def test_a_result_of_layers_is_read_again(tmp_path):
    case = layered({"extent": ~WEST}, refine=1, pumping=at(35, rate=1, layer="all"))
    field = np.random.default_rng(0).normal(3, 1, 48)
    solved(case, np.exp(field)).save(tmp_path / "out", report=False)
    assert read_log_transmissivity(case, tmp_path / "out/cells.csv")[:48] == pytest.approx(field)
    assert "the layers have 12 cells" in refusal(read_log_transmissivity, case, np.ones(13))


def test_four_layers_are_not_taken_for_a_refined_mesh():
    four, values = [{}] + [{"leakance": 1}] * 3, np.arange(1.0, 33)
    assert make_case(layer=four, reference=values).reference == pytest.approx(np.log(values))
    assert np.array_equal(make_case(layer=four, refine=1, land=values).site.land[:32], values)
    assert "a column layer" in refusal(layer=four, refine=1, reference=values)


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"screen_top": [8, -6], "screen_bottom": [2, -9]}, {}),
        ({"Top of screen (ft)": [26, -20], "Bottom of screen (ft)": [7, -30]}, {}),
        ({"Screen top depth": [4, 18], "Screen bottom (m bgl)": [10, 21]}, {"land": 12}),
        (
            {"screen_top": [8, np.nan], "screen_bottom": [-5.01, np.nan], "Layer": ["", "gravel"]},
            {},
        ),
        ({"screen_bottom": [0, -25]}, {}),
    ],
)
def test_the_wells_of_a_nest_go_to_their_layers(columns, keys):
    nest = at([5, 5], name="N", head=[5.5, 4.5], **columns)
    site = layered(heads=nest, units={"length": "m"}, **keys).site
    assert where(site, site.heads.cells) == [(1, 0), (2, 0)]
    assert site.heads.values.tolist() == [5.5, 4.5]


def test_a_long_screen_is_one_node_for_all_tables():
    screen = {"screen_top": 5, "screen_bottom": -10}
    heads = at(25, name="pw 1", head=4.8, **screen)
    case = layered(
        heads=heads,
        pumping=at(25.5, name="PW-1", rate=2, layer="1-2", radius=0.2),
        transmissivities=at([25, 5], transmissivity=9, screen_top=5, screen_bottom=[-10, 1]),
        survey=[{"name": "dry", "heads": heads}],
        transient={
            "wells": at([25, 15], name=["PW1", "OW"], layer=["all", 2]),
            "rates": {"well": ["PW1"], "start": 0, "rate": 1},
        },
        history={
            "heads": {"x": 25, "y": 5, "name": "PW1", "time": [1, 2], "head": 4.8, **screen},
            "pumping": {"name": ["PW-1"], "start": 0, "rate": 3},
        },
    )
    site = case.site
    rows = site.heads, site.pumping, site.surveys[0].heads, site.history.wells
    assert {cell for own in rows for cell in own.cells} == {16} and site.mesh.layer[16] == NODE
    assert site.transient.wells.cells.tolist() == [16, 9]
    assert where(site, site.nodes.cells) == [(1, 2), (2, 2)]
    thiem = np.log(0.2 * 10 / 0.2) / (2 * np.pi)
    assert site.nodes.resistances == pytest.approx([thiem / 0.5, thiem / 0.25])
    assert len(site.tests) == 1 and any("open to several" in one for one in case.warnings)
    assert "Wells open to several layers: pw 1" in describe(case)


def test_a_pump_may_have_a_rate_for_each_layer():
    site = layered(pumping=at([5, 5], name="P", rate=[1, 2], layer=[1, 2])).site
    assert where(site, site.pumping.cells) == [(1, 0), (2, 0)]


def test_the_places_of_readings_may_hold_their_layers():
    places = at([5, 5], name=["A", "B"], aquifer=["gravel", "sand"])
    heads = {"file": {"name": ["B", "A"], "head": [5, 4]}, "places": places, "in_layer": "aquifer"}
    assert layered(heads=heads).site.heads.cells.tolist() == [0, 8]


def test_a_survey_changes_the_boundary_of_one_layer():
    boundary = [{"name": n, "group": "west", "head": 5, "in_layer": n} for n in ("sand", "gravel")]
    survey = {
        "name": "wet",
        "heads": at(head=5, layer=1),
        "boundary": [{"name": "gravel", "head": 6}],
    }
    site = layered(boundary=boundary, survey=[survey], refine=1).site
    changed = site.surveys[0].boundary
    assert np.array_equal(changed.edges, site.boundary.edges)
    assert np.array_equal(changed.head, 5 + site.mesh.layer[site.edge_cells])


def test_a_barrier_runs_through_all_layers_and_moves_wells_within_their_own():
    wall = at([17, 17], [-1, 21], conductance=0.1)
    site = layered(barriers=wall, heads=at([19, 19], head=5, layer=["2", "all"])).site
    crossed = site.mesh.edge_cells[site.barriers.crossings.edges, 0]
    assert np.bincount(site.mesh.layer[crossed]).tolist() == [2, 2]
    assert where(site, [site.heads.cells[0], *site.nodes.cells]) == [(2, 2), (1, 2), (2, 2)]


@pytest.mark.parametrize("keys", [{}, {"layer": BARE, "refine": 1}])
def test_a_lake_passes_its_net_inflow_to_the_aquifer(keys):
    beds = at([25, 35, 35], [5, 5, 15], name=["A", "a.", "B"], conductance=[2, 4, 1])
    case = make_case(lakes=beds | {"inflow": [1, 2, np.nan], "head": [6, 6, np.nan]}, **keys)
    site, lakes = case.site, solved(case, 10.0).summary["lakes"]
    assert [lake["inflow"] for lake in lakes] == pytest.approx([3, 0], abs=1e-8)
    assert site.nodes.areas.tolist() == [200, 100]
    assert np.bincount(site.nodes.owners, 1 / site.nodes.fixed_resistances).tolist() == [6, 1]
    assert (site.heads.names, site.heads.cells.tolist()) == (("A",), [site.node_cells[0]])


@pytest.mark.parametrize(("bottom", "is_trusted"), [(4.0, True), (5.4, False)])
def test_a_perched_lake_is_not_trusted(bottom, is_trusted):
    """The head under the lake is about 5.2, and its level half a unit higher."""
    summary = solved(make_case(lakes=at(conductance=2, inflow=1, bottom=bottom)), 2.0).summary
    assert summary["trusted"] == is_trusted
    assert is_trusted or "as leakage" in summary["contradictions"][0]


def test_a_lake_with_only_a_stage_gets_the_inflow_that_holds_it():
    lake = {"name": "L", "x": [450.0, 550.0], "y": 650.0, "conductance": 200.0}
    keys = two_aquifer_keys(lakes=lake | {"inflow": 150.0})
    made = solved(hp.Case(**keys), [100, 200])
    stage = {"lakes": lake | {"head": made.summary["lakes"][0]["level"], "sd": 0.01}}
    assert solved(hp.Case(**keys | stage), [100, 200]).head == pytest.approx(made.head)

    cells = np.random.default_rng(0).choice(len(made.head), 40, replace=False)
    places = at(*made.mesh.centroids[cells].T, layer=made.mesh.layer[cells] + 1)
    stage["heads"] = places | {"head": made.head[cells], "sd": 0.01}
    stage["transmissivities"] = places | {"transmissivity": 100.0 * places["layer"], "sd": 0.1}
    found = hp.estimate(hp.Case(**keys | stage, realisations=8), comm=MPI.COMM_SELF)
    supply = found.summary["lakes"][0]["supply"]
    assert supply == pytest.approx(300, rel=0.1)
    stage["pumping"] = keys["pumping"] | {"rate": 900.0}
    forecast = solved(hp.Case(**keys | stage), estimate=found)
    (after,) = forecast.summary["lakes"]
    assert after["supply"] == pytest.approx(supply)
    assert after["level"] < stage["lakes"]["head"] - 1 and after["level_sd"] < 0.5


def test_only_the_highest_layer_seeps():
    site = make_case(layer=[BARE[0] | {"extent": WEST}, BARE[1]], land=9).site
    assert sorted(where(site, site.seepage.cells)) == sorted((2 - WEST[c], c) for c in range(8))
    assert make_case(land=9, lakes=at(conductance=1)).site.seepage.cells.tolist() == [*range(1, 8)]


def test_a_deep_aquifer_may_differ_much_from_the_others():
    x, layer = np.linspace(1, 39, 14), [1] * 12 + [2] * 2
    heads = at(x, head=5 + x / 100 - 40 * (np.array(layer) - 1), layer=layer)
    tests = at(x, log_transmissivity=x / 100 - 12 * (np.array(layer) - 1), layer=layer)
    site = make_case(layer=BARE, heads=heads, transmissivities=tests).site
    assert len(site.heads) == len(site.tests) == 14
    heads["head"][[0, -1]] = 50.0, 530.0
    assert len(make_case(layer=BARE, heads=heads).site.heads) == 12


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"heads": at(head=5)}, "with no layer and no screen"),
        ({"pumping": at([5, 15], rate=1, layer=["sand", ""])}, 'in_layer = "sand"'),
        ({"transmissivities": at(transmissivity=5, layer=3)}, "is no layer of the case"),
        ({"heads": {"file": at(head=5), "in_layer": "snad"}}, 'a layer: "sand", "gravel"'),
        ({"heads": at(head=5, screen_top=-1, screen_bottom=-4)}, "outside all layers"),
        ({"heads": at(head=5, screen_top=2, screen_bottom=8)}, "below the screen's bottom"),
        ({"heads": at(head=5, screen_top_depth=2)}, "no land to measure it from"),
        ({"heads": at(head=5, screen_top=2), "layer": BARE}, "contact is not known"),
        ({"heads": at(35, head=5, layer=1), "sand": {"extent": WEST}}, "absent there"),
        (
            {"drains": at([5, 35], elevation=5, conductance=1, layer=1), "sand": {"extent": WEST}},
            "clip",
        ),
        (
            {"boundary": [{"group": "west", "head": 5, "in_layer": 1}], "sand": {"extent": ~WEST}},
            "absent",
        ),
        ({"boundary": [{"group": "west", "head": 5, "in_layer": "clay"}]}, 'no layer "clay"'),
        ({"boundary": [{"line": at([0, 0], [0, 20], head=5, layer=[1, 2])}]}, "different layers"),
        ({"gravel": {"top": 1}}, "the layers cross"),
        ({"gravel": {"top": None, "bottom": np.where(WEST, 1, -9)}}, "in 4 cells, first at (5, 5)"),
        ({"gravel": {"bottom": -5}}, "no thickness or no extent"),
        ({"recharge": {"recharge": np.ones(8), "layer": 1}, "sand": {"extent": WEST}}, "(25, 5)"),
        ({"gravel": {"leakance": np.where(WEST, 1, np.nan)}}, "no value for 4 cells"),
        ({"gravel": {"name": "Sand"}}, "a name of its own"),
        ({"gravel": {"storativity": 20}}, "above 1"),
        ({"sand": {"leakance": 1}}, "no bed above it"),
        ({"sand": {"extent": WEST}, "gravel": {"extent": ~WEST}}, 'in "gravel") is not connected'),
        ({"boundary": [{"group": "west", "head": 5, "layer": 1}]}, "Write in_layer"),
        ({"heads": {"file": at(head=5), "layer": "sand"}}, "write in_layer"),
        ({"bottom": 0}, "under the [[layer]]"),
        ({"layer": [{}] + [{"leakance": 1}] * 30}, "limit of 30"),
        ({"lakes": at(conductance=0)}, "no conductance"),
        ({"lakes": at(conductance=1, head=5), "boundary": []}, "no fixed head"),
    ],
)
def test_what_does_not_fit_the_layers_is_refused(keys, words):
    assert words in refusal(layered, **keys)


def test_layers_in_a_table_need_layers_in_the_case():
    nest = at([5, 5], name=["A", "B"], head=[5, 4])
    for columns in ({"Layer": [1, 2]}, {"screen_top": [9, -1], "screen_bottom": [3, -6]}):
        assert "in_layer = false" in refusal(heads=nest | columns)
        assert not make_case(heads={"file": nest | columns, "in_layer": False}).warnings
    assert "several layers" in refusal(leakage=at([5, 15], head=5, conductance=1, layer=[1, 2]))
    assert "has no layers" in refusal(boundary=[{"group": "west", "head": 5, "in_layer": 1}])
    assert not make_case(heads=nest | {"layer": 3}).warnings
    apart = at([5, 15], head=5, screen_top=[9, -1], screen_bottom=[3, -6])
    assert "different levels" in make_case(heads=apart).warnings[0]


def test_pumping_tests_in_layers_need_no_mesh():
    pytest.importorskip("shapely")
    wells = at([0, 30, 30], 0, name=["P", "A", "B"], layer=[2, 1, 2])
    transient = {"wells": wells, "rates": {"well": ["P"], "start": 0, "rate": 1}}
    site = hp.Case(layer=BARE, transient=transient).site
    assert site.mesh.layer[site.transient.wells.cells].tolist() == [1, 0, 1]
    assert np.ptp(np.bincount(site.mesh.layer[site.edge_cells])) == 0


def test_drawdowns_are_held_only_against_their_own_layer():
    """Theis's curves with T = 100 and S = 1e-4 below, and a thousandth of them above."""
    times = np.geomspace(0.01, 1, 8)
    curve = exp1(20**2 * 1e-4 / (4 * 100 * times)) * 1000 / (4 * np.pi * 100)
    wells = at([5, 25, 25], name=["P", "A", "B"], layer=[2, 1, 2])
    read = {
        "well": ["A"] * 8 + ["B"] * 8,
        "time": np.tile(times, 2),
        "drawdown": np.append(curve / 1000, curve),
    }
    transient = {
        "wells": wells,
        "rates": {"well": ["P"], "start": 0, "rate": 1000},
        "drawdowns": read,
    }
    tests = at([5, 15, 25], transmissivity=[9000, 9000, 100], layer=[1, 1, 2])
    keys = {"layer": BARE, "transient": transient}
    theis = make_case(**keys, transmissivities=tests).site.transient.theis
    assert theis.transmissivity == pytest.approx(100, rel=0.02)
    assert "the local tests have" in refusal(**keys, transmissivities=tests | {"layer": [2, 2, 1]})


def test_check_describes_the_layers():
    lines = describe(layered(gravel={"confined": True}, heads=at(head=5, layer=2), recharge=1))
    first = lines.index('Layer 1 "sand": 8 cells, water table, top 10, bottom 0')
    assert lines[first + 1 : first + 4] == [
        "  2 boundary edges",
        'Layer 2 "gravel": 8 cells, confined, top -5, bottom -25, leakance 0.01',
        "  1 head",
    ]
    assert "Recharge: 1 per area, 800 in all" in lines

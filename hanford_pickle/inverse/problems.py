"""The unknowns that a site has, whichever method estimates them."""

from scipy.sparse import csr_array, eye_array

from hanford_pickle.flow.models.aquifer import Aquifer
from hanford_pickle.flow.models.forward import FIELD, INPUTS
from hanford_pickle.inverse.blocks import Blocks, Field, Parameters
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.pumping_tests import blocks_of_tests
from hanford_pickle.inverse.smooth_fields import recharge_pattern
from hanford_pickle.priors.background import Background


def create_problem(aquifer: Aquifer, background: Background, field: Field) -> FlowProblem:
    """``field`` is ln T, with the prior of the method."""
    inputs = Parameters(INPUTS, INPUTS, csr_array(eye_array(aquifer.input_count)))
    parameters = [Parameters("trend", FIELD, background.trend), inputs]
    fields = [field]
    if aquifer.site.uncertain.recharge_pattern:
        fields.append(recharge_pattern(aquifer))
    if aquifer.site.has_drawdowns:
        storativity, of_tests = blocks_of_tests(aquifer)
        fields, parameters = [*fields, storativity], parameters + of_tests
    return FlowProblem(aquifer, background, Blocks(fields, parameters))

"""How far each observation may be from the model: its stated error, and the model's own."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.models.aquifer import Aquifer
from hanford_pickle.inverse.estimate import Notes
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.outliers import WILD

# An exact head is still taken to be uncertain by this fraction of the spread of the heads.
FINEST_HEAD_NOISE = 2e-4
USUAL_HEAD_NOISE = 0.01
FINEST_TEST_NOISE = 1e-3
BESIDE_SOURCE = 0.5  # Of the bend of the head, beside a pump or a fixed head.


class Noise:
    """The variances of the observations, from a few parameters that are learned.

    A value with an sd has ``sd² + error²``, and one without has ``noise²`` too. A head that is
    read off its cell's centre, or beside a source, also has a part in proportion to the bend of
    the head there, which a plane cannot follow.

    Attributes:
        scale: The spread of the heads: the yardstick that keeps noise levels free of units.
        slack: The miss that is too small to blame on the well, however exact the others are.
    """

    def __init__(self, aquifer: Aquifer, head: Floats) -> None:
        self._site, self._planes = site, planes = aquifer.site, aquifer.observer.planes
        self.scale = _head_scale(site.heads.values, head)
        self.finest_head = FINEST_HEAD_NOISE * self.scale
        sources = np.append(site.pumping.cells[site.pumping.values != 0], site.fixed_heads.cells)
        self._beside_source = BESIDE_SOURCE * planes.touch(sources)
        self.follow(head)
        usual = USUAL_HEAD_NOISE * self.scale
        self.slack = np.zeros(len(aquifer.observer))
        self.slack[aquifer.observer.heads] = usual * np.isnan(site.heads.sd)
        self.head_hyperpriors = _hyperpriors("head", site.heads.sd, Hyperprior(usual, 2.5))
        if planes.is_off_centre.any():
            self.head_hyperpriors["bend"] = Hyperprior(0.2, 2.0)
        self.test_hyperpriors = _hyperpriors("test", site.tests.sd, Hyperprior(0.1, 2.0))
        self.hyperpriors = self.head_hyperpriors | self.test_hyperpriors

    def follow(self, head: Floats) -> None:
        """Take the bends from a better estimate of the head."""
        self._bends = self._planes.bends(head)

    def of_heads(self, values: Values) -> Floats:
        off_centre = values.get("bend", 0.0) * self._planes.is_off_centre
        bent = (off_centre**2 + self._beside_source**2) * self._bends**2
        return _variances("head", self._site.heads.sd, values) + bent + self.finest_head**2

    def __call__(self, values: Values) -> Floats:
        sd = self._site.tests.sd
        tests = _variances("test", sd, values) * (sd != 0) + FINEST_TEST_NOISE**2
        return np.concatenate([self.of_heads(values), self._site.flows.sd**2, tests])

    def note(self, values: Values, notes: Notes) -> None:
        """Record what was learned, for the kinds of which ``values`` has parameters."""
        for kind, finest in (("head", self.finest_head), ("test", FINEST_TEST_NOISE)):
            if f"{kind} noise" in values:
                sd = float(np.hypot(values[f"{kind} noise"], finest))
                notes.choose(f"{kind} noise", sd, "marginal likelihood, for values with no sd")
            elif f"{kind} error" in values:
                notes.choose(f"{kind} noise", "as stated", "every value has an sd")
            if f"{kind} error" in values:
                reason = "marginal likelihood; it is added to the stated sd"
                notes.choose(f"model error of a {kind}", values[f"{kind} error"], reason)
        if "bend" in values:
            reason = "marginal likelihood; times how far the heads around a well are from a plane"
            notes.choose("model error where the head bends", values["bend"], reason)


def _hyperpriors(kind: str, sd: Floats, guess: Hyperprior) -> dict[str, Hyperprior]:
    is_needed = {"noise": np.isnan(sd).any(), "error": not np.isnan(sd).all()}
    return {f"{kind} {name}": guess for name, needed in is_needed.items() if needed}


def _variances(kind: str, sd: Floats, values: Values) -> Floats:
    noise, error = (values.get(f"{kind} {name}", 0.0) for name in ("noise", "error"))
    return np.where(np.isnan(sd), noise, sd) ** 2 + error**2


def _head_scale(observed: Floats, first_guess: Floats) -> float:
    spread = float(np.std(first_guess))
    if len(observed):
        off = np.abs(observed - np.median(observed))
        spread = max(spread, float(np.std(observed[off <= WILD * np.median(off)])))
    return float(max(spread, 1e-6 * np.abs(first_guess).max())) or 1.0

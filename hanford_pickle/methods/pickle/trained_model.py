"""All that PICKLE learns before it sees the observed heads."""

from dataclasses import dataclass, replace

from hanford_pickle.arrays import Floats
from hanford_pickle.priors.expansion import Expansion
from hanford_pickle.priors.kriging import Kriging


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """The two expansions, split by rows.

    Attributes:
        omitted_variance: The prior variance of ln T that ``field`` leaves out.
        base_head: The head for the mean of ``field``, under the boundary values of ``head``.
        kriging: The prior, conditioned on the tests, of which ``field`` is the expansion.
        trained_with: The settings of the training, by dotted key.
    """

    field: Expansion
    head: Expansion
    prior_mean: float
    omitted_variance: Floats
    base_head: Floats
    kriging: Kriging
    trained_with: dict[str, object]

    def moved_to(self, base_head: Floats) -> "TrainedModel":
        """The model for other boundary values. It is exact for a uniform shift of the heads."""
        head = replace(self.head, mean=self.head.mean + base_head - self.base_head)
        return replace(self, head=head, base_head=base_head)

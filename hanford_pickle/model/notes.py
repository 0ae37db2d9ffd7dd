"""The record of what a run decided, for its summary and its report."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Adoption:
    """Something that the case does not ask for, and that the data called for.

    Attributes:
        gain: How much likelier the data are with it, as a natural logarithm.
        outcome: A sentence on what it came to.
    """

    name: str
    gain: float
    outcome: str = ""


@dataclass
class Notes:
    """What a run decided and what it has to say.

    Attributes:
        used: The values of settings that the case left open, by dotted key.
        choices: Each value that was chosen, and why.
        steps: Which iterations were PICKLE's own, and which came after.
    """

    used: dict[str, object] = field(default_factory=dict)
    choices: list[dict[str, object]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    steps: list[dict[str, object]] = field(default_factory=list)

    def choose(self, name: str, value: object, reason: str) -> None:
        """Record a choice, in place of any earlier one. A dotted name is also a setting."""
        self.choices = [choice for choice in self.choices if choice["name"] != name]
        self.choices.append({"name": name, "value": value, "reason": reason})
        if "." in name:
            self.used[name] = value

    def add_of_layer(self, own: "Notes", layer: str) -> None:
        """Take in what was decided for one layer, whose choices are no settings of the case."""
        self.choices += [one | {"name": f"{one['name']} of {layer}"} for one in own.choices]
        self.warnings += [f"Layer {layer}: {warning}" for warning in own.warnings]

"""l = Σ A_t x_t + e: terms by name, and a noise."""

from collections.abc import Mapping
from typing import Any, Self

from rbfgeoid.model.noise import Noise
from rbfgeoid.model.terms.term import Term
from rbfgeoid.support.parametrised import Parametrised

Parameters = Mapping[str, Mapping[str, Any]]


class Model(Parametrised):
    """Its parameters go by the name of their term, or by "noise", and then by their own."""

    terms: dict[str, Term]
    noise: Noise

    @property
    def parts(self) -> dict[str, Any]:
        return {**self.terms, "noise": self.noise}

    @property
    def parameters(self) -> dict[str, Any]:
        """Those that have any values."""
        found = {name: part.parameters for name, part in self.parts.items()}
        return {name: own for name, own in found.items() if own}

    def at(self, parameters: Parameters) -> Self:
        """The model with other values for some or all of its parameters."""
        parts = {name: part.changed(**parameters.get(name, {})) for name, part in self.parts.items()}
        return self.changed(noise=parts.pop("noise"), terms=parts)

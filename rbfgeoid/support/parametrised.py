"""The parts of a model as pytrees, whose parameters are known by name."""

from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any, Self, dataclass_transform

import jax
import numpy as np


def parameter(default: Any = 0.0) -> Any:
    """Mark an attribute of a `Term` or a `Noise` as one that the evidence tunes.

    Parameters
    ----------
    default : float or array
        Where the search starts. A parameter may take any real value, so let it be the logarithm of a size.

    Examples
    --------
    >>> class Slope(rg.Term):
    ...     log_sd: float = rg.parameter(-2.0)
    >>> Slope().parameters
    {'log_sd': -2.0}
    """
    return field(default_factory=lambda: default, metadata={"parameter": True, "static": False})


def static(default: Any) -> Any:
    """Mark an attribute that JAX is not to trace."""
    return field(default=default, metadata={"static": True})


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Parametrised:
    """Each subclass becomes a frozen dataclass and a pytree.

    JAX traces its parameters, arrays and real numbers. Its text and whole numbers stay constants, so that they can
    give a shape or choose a branch; and so does whatever `static` marks.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node_class(dataclass(frozen=True, kw_only=True, eq=False)(cls))

    def tree_flatten(self: Any) -> tuple[list[dict[str, Any]], tuple[tuple[str, Any], ...]]:
        traced: dict[str, Any] = {}
        constant: dict[str, Any] = {}
        for each in fields(self):
            value = getattr(self, each.name)
            is_constant = each.metadata.get("static", isinstance(value, str | Integral))
            (constant if is_constant else traced)[each.name] = value
        return [traced], tuple(constant.items())

    @classmethod
    def tree_unflatten(cls, constant: tuple[tuple[str, Any], ...], children: Any) -> Self:
        return cls(**children[0], **dict(constant))

    @property
    def parameters(self: Any) -> dict[str, Any]:
        """The attributes that are tuned and hold any values, by name."""
        found = {each.name: getattr(self, each.name) for each in fields(self) if "parameter" in each.metadata}
        return {name: each for name, each in found.items() if np.size(each)}

    def changed(self, **attributes: Any) -> Self:
        """A copy with other values for some attributes."""
        return replace(self, **attributes)  # type: ignore[type-var]


class Part(Parametrised):
    """A term or a noise."""

    def log_prior(self) -> Any:
        """The logarithm of the prior density of the parameters, up to a constant. By default it is flat."""
        return 0.0

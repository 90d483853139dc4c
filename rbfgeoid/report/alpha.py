"""Why α is not the one that was asked for."""

from collections.abc import Mapping
from typing import Any


def why_alpha(choices: Mapping[str, Any], symbol: str = "α") -> str:
    """Empty where it is. A terminal may need the `symbol` spelled out."""
    if choices.get("alpha_source") == "floor":
        return (
            f"{symbol} = {choices['alpha']:.2g} is a floor: "
            f"{choices['alpha_preferred']:.2g} would be lost in the rounding of the normal equations."
        )
    if choices.get("alpha_source") == "bound":
        return (
            f"{symbol} = {choices['alpha']:.2g} is a bound: the criterion has no best {symbol} near "
            "the evidence's. The nodes may not carry all of the signal; a greater model.gamma carries more."
        )
    return ""

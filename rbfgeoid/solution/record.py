"""What a fit settled on, so that a later one can take it up."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from rbfgeoid.model.archive import Archive
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.terms.smooth import SmoothErrors


def states(rows: Observations) -> pd.DataFrame:
    """What shows whether a row has changed. The `height` is that above the frame's sphere."""
    columns = {name: getattr(rows, name) for name in ("lat", "lon", "sigma", "terrain")}
    return pd.DataFrame(columns | {"height": rows.sites.radius - rows.frame.radius}, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Record:
    """
    Attributes
    ----------
    rows : each row's `key`, `survey`, `group`, `reason` and relative `noise` variance; its `states`; and `keep`.
    facts : the parameters and the sizes that they depend on, as JSON can hold them.
    """

    rows: pd.DataFrame
    facts: dict[str, Any]

    @classmethod
    def of(
        cls,
        archive: Archive,
        tuned: ResidualModel,
        gamma: int = 0,
        alpha_ratio: float = 0.0,
    ) -> "Record":
        """`alpha_ratio` is α over the one that the tuning implies."""
        smooth = {name: each for name, each in tuned.terms.items() if isinstance(each, SmoothErrors)}
        facts = {
            "ggm": [archive.datasets[0].attrs.get(key) for key in ("ggm_checksum", "ggm")],
            "origin": archive.axes,
            "spacing": tuned.spacing,
            "last_degree": len(tuned.degrees) - 1,
            "tuned": tuned.parameters,
            "wider": tuned.wider,
            "lengths": {name: each.length for name, each in smooth.items()},
            "owners": {name: each.owner for name, each in smooth.items()},
            "tracked_groups": np.argmax(getattr(tuned.noise, "tracks_of", np.ones((1, 0))), axis=0),
            "gamma": gamma,
            "alpha_ratio": alpha_ratio,
        }
        own = {name: archive.column(name) for name in ("survey", "group", "reason", "noise", "keep")}
        rows = states(archive.everything).assign(**own, key=archive.keys)
        return cls(rows, jax.tree.map(lambda each: np.asarray(each).tolist(), facts))

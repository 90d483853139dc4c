"""How far today's data are those of an earlier fit: their area, what was removed from them, and each row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.fields.field import Field, FieldSum
from rbfgeoid.fields.functionals import FUNCTIONALS, unit_of
from rbfgeoid.fields.removal import shares_of
from rbfgeoid.kernels.table import longest_chord
from rbfgeoid.model.archive import Archive
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.solution.record import Record, states
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.grids import first_in_squares, unit_vectors

# Data cover what lies within so many of their spacings, or within this share of their width.
COVER_SPACINGS, COVER_WIDTH = 3.0, 0.05
# The share of the area that may be gained, or lost.
MOST_AREA_CHANGE = 0.1
# The terrain's effect may change by this share of the least blunder, which makes 0.1 mGal.
TERRAIN_TOLERANCE = 1 / 30
# In m. Format version 2 holds places to a centimetre.
HEIGHT_TOLERANCE = 0.02
# Where a record lacks the terrain's effect, the stored terrain is evaluated at so many rows.
TERRAIN_SAMPLE = 200
_CURE = "Leave reuse out, so that all is tuned anew."


@dataclass(frozen=True, eq=False)
class EarlierData:
    """Those of a `fit`, which is the last part of the `field`."""

    field: Field
    fit: FittedField
    record: Record

    @property
    def is_complete(self) -> bool:
        """A record of format version 2 does not say what each row was like."""
        return "height" in self.record.rows

    @cached_property
    def rows(self) -> pd.DataFrame:
        """By key. For format version 2, the coverage gives the places of the rows that were used, which come first."""
        rows = self.record.rows.reset_index(drop=True)
        if not self.is_complete:
            if self.fit._coverage is None:
                raise InputError(f"reuse does not say where its data lay. {_CURE}")
            rows = rows.join(states(self.fit._coverage.rows)[["lat", "lon", "height"]])
        return rows.set_index("key")

    def check_area(self, directions: Floats) -> None:
        """The roughness, the grid and the long-wave errors hold only for the area that they were found for."""
        then = unit_vectors(*self.rows[["lat", "lon"]].dropna().to_numpy(float).T)
        reach = max(COVER_SPACINGS * self.record.facts["spacing"], COVER_WIDTH * longest_chord(then, then))
        for own, other, text in (
            (directions, then, "of these data's area lies over {:.0f} km from its stations"),
            (then, directions, "of its area now lies over {:.0f} km from any station"),
        ):
            spread = own[first_in_squares(own, reach / 2)]
            if (share := np.mean(KDTree(other).query(spread)[0] > reach)) > MOST_AREA_CHANGE:
                finding = text.format(reach * MEAN_RADIUS / 1000)
                raise InputError(f"reuse was fitted to another area: {share:.0%} {finding}. {_CURE}")

    def check_removed(self, archive: Archive) -> None:
        """That the same global model, terrain and masses were removed. A sample of the data will do."""
        (checksum, name), attrs = self.record.facts["ggm"], archive.datasets[0].attrs
        if checksum != attrs.get("ggm_checksum") or self.fit.reference != archive.frame.reference:
            raise InputError(
                f"reuse was fitted to what {name} leaves on {self.fit.reference}, and these data are what "
                f"{attrs.get('ggm')} leaves on {archive.frame.reference}. Use the same model, or leave reuse out."
            )
        if not len(index := np.flatnonzero(self._is_in_place(archive))):
            return
        if self.is_complete:
            then = self.rows["terrain"].reindex(archive.keys[index]).to_numpy()
        else:
            then = self._stored_terrain(archive, index := index[:: len(index) // TERRAIN_SAMPLE + 1])
        changes = pd.Series(np.abs(archive.column("terrain")[index] - then))
        for quantity, change in changes.groupby(archive.column("quantity")[index]).max().items():
            unit, size = unit_of(str(quantity))
            if change / size > TERRAIN_TOLERANCE * FUNCTIONALS[str(quantity)]._great_error:
                raise InputError(
                    f"reuse was fitted with another terrain or other masses: their effect at the same stations "
                    f"differs by up to {change / size:.2g} {unit}. Give the DEM, the density and the masses "
                    "of that run, or leave reuse out."
                )

    def unchanged(self, archive: Archive) -> NDArray[np.bool_]:
        """Marks the rows that have their earlier place, value, height, sigma and survey."""
        old, is_same = self.rows.reindex(archive.keys), self._is_in_place(archive)
        if self.is_complete:
            is_same &= np.isclose(archive.column("sigma"), old["sigma"], rtol=1e-4, atol=0)
        # Whatever its name and its file, a survey is the earlier one with which it shares the most rows.
        pairs = pd.DataFrame({"now": archive.column("survey"), "then": old["survey"].to_numpy()})
        best = pairs[is_same].value_counts().reset_index().drop_duplicates("now").drop_duplicates("then")
        is_same &= (pairs["now"].map(best.set_index("now")["then"]) == pairs["then"]).to_numpy()
        if is_same.sum() < (count := self.rows["height"].count()) / 2:
            raise InputError(
                f"reuse was fitted to {count:,} values, of which these data hold only {is_same.sum():,} with the "
                f"same place, value, sigma, survey and height, be that given or the DEM's. {_CURE}"
            )
        return is_same

    def _is_in_place(self, archive: Archive) -> NDArray[np.bool_]:
        """The key stands for the quantity, the latitude, the longitude and the value."""
        height = self.fit.frame.sites(archive.places).radius - self.fit.frame.radius
        return np.abs(height - self.rows["height"].reindex(archive.keys).to_numpy()) < HEIGHT_TOLERANCE

    def _stored_terrain(self, archive: Archive, index: NDArray[np.int_]) -> Floats:
        """The step that the field's terrain and masses add to its global model, as `Field.remove` takes it."""
        places, names = archive.places[index], archive.column("quantity")[index]
        kinds, number = np.unique(names, return_inverse=True)
        shares = shares_of(FieldSum(self.field._parts[:-1], self.fit.reference), places, kinds.tolist())
        return shares["rtm"][np.arange(len(index)), number] if "rtm" in shares else np.zeros(len(index))

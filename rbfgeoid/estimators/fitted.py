from dataclasses import dataclass
import numpy as np
from rbfgeoid.fields.field import Field
class FitReport: pass
@dataclass(frozen=True, eq=False)
class SplineField(Field):
    frame: object
    levels: tuple
    report: object
    _part = "res"
    @property
    def reference(self): return self.frame.reference
    def _disturbing(self, places):
        sites = self.frame.sites(places)
        return np.sum([level.disturbing(c, sites) for level, c in self.levels], axis=0)

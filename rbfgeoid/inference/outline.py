"""What is known of a fit's data before any work: enough to refuse a setting, and to tell the cost."""

from dataclasses import dataclass
from functools import cached_property

from rbfgeoid.kernels.spacing import data_spacing
from rbfgeoid.model.archive import Archive
from rbfgeoid.support.compute import Floats


@dataclass(frozen=True, eq=False)
class Outline:
    """The `directions` of the values, their `kinds` of quantity, and the global model's last degree."""

    directions: Floats
    kinds: tuple[str, ...]
    ggm_degree: int

    @classmethod
    def of(cls, archive: Archive) -> "Outline":
        return cls(archive.used.sites.direction, archive.used.kinds, len(archive.ggm_errors) - 1)

    def __len__(self) -> int:
        return len(self.directions)

    @cached_property
    def spacing(self) -> float:
        return data_spacing(self.directions, self.kinds)

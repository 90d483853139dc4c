"""Linear inverse problems. Algebra only: nothing here knows of gravity."""

from . import dense, devices
from .batch import Batch, solvers
from .components import Component, Expansion, expand_density, expand_prior, linearise, log_density
from .criteria import CRITERIA, Curves, Solution
from .direct import tikhonov
from .matrices import Held
from .normals import NormalEquations
from .posterior import Posterior
from .precision import in_double_precision, is_traced
from .search import maximise_evidence, newton
from .selected import selected_inverse

__all__ = [
    "CRITERIA",
    "Batch",
    "Component",
    "Curves",
    "Expansion",
    "Held",
    "NormalEquations",
    "Posterior",
    "Solution",
    "dense",
    "devices",
    "expand_density",
    "expand_prior",
    "in_double_precision",
    "is_traced",
    "linearise",
    "log_density",
    "maximise_evidence",
    "newton",
    "selected_inverse",
    "solvers",
    "tikhonov",
]

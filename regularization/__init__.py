"""Linear inverse problems. Algebra only: nothing here knows of gravity."""

from . import dense, devices
from .batch import Batch, solvers
from .components import Expansion, expand_prior, linearise, log_density
from .conjugate import Goal, Iterated, conjugate_gradients
from .criteria import CRITERIA, NEAR_EVIDENCE, Curves, Eigenspectrum, Solution
from .direct import tikhonov
from .lanczos import lanczos
from .matrices import Held
from .normals import NormalEquations
from .posterior import Posterior
from .precision import in_double_precision, is_traced
from .search import maximise_evidence, newton
from .selected import selected_inverse

__all__ = [
    "CRITERIA",
    "NEAR_EVIDENCE",
    "Batch",
    "Curves",
    "Eigenspectrum",
    "Expansion",
    "Goal",
    "Held",
    "Iterated",
    "NormalEquations",
    "Posterior",
    "Solution",
    "conjugate_gradients",
    "dense",
    "devices",
    "expand_prior",
    "in_double_precision",
    "is_traced",
    "lanczos",
    "linearise",
    "log_density",
    "maximise_evidence",
    "newton",
    "selected_inverse",
    "solvers",
    "tikhonov",
]

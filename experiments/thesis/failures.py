"""The thesis's tables, and each cause of its failure alone.

The thesis's result lay twice as far from GNSS/levelling as the global model alone. Four things went wrong:

1. The nodes lay on a sphere of the equatorial radius, which at 62° N is 17 km above the data.
2. The kernels reached three times the degree that the grid can carry. With the first cause, this damps the fit away.
3. Only 29% of the global model's degrees above 250 was removed, but all of it was restored.
4. The kernels began at degree 2, so dense data bent the long waves in pursuit of short ones.

rbfgeoid refuses such settings, so that estimator is built here from the package's parts.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsymv
from scipy.sparse.linalg import LinearOperator, eigsh

import rbfgeoid as rg
from experiments.thesis.job import Job
from rbfgeoid.fields.quantities import Places
from rbfgeoid.inference.equations import Equations
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.kernels.spectra import POTENTIAL_SCALE, kaula, taper
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.levels import band_limited, fine_nodes, splines
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.terms.trends import Biases
from rbfgeoid.model.unknowns import Unknowns
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.solution.uncertainty import Uncertainty

Rows = Iterator[tuple[str, dict[str, object]]]
# The thesis's kernels reach this many times the γ of its finer grid. Its remove step keeps this share of the
# degrees that the satellite model lacks.
KERNEL_REACH, REMOVED_SHARE = 21_600 / 7000, 6.4 / 22


def steps(job: Job) -> Rows:
    """Gravity after each step of the removal, in mGal, and the misfit of ζ after each step of the restoring, in mm."""

    def statistics(values: np.ndarray) -> dict[str, object]:
        measures = {
            "min": np.min,
            "max": np.max,
            "mean": np.mean,
            "sd": np.std,
            "rms": lambda each: np.mean(each**2) ** 0.5,
        }
        return {name: round(float(measure(values)), 1) for name, measure in measures.items()}

    fit = rg.Splines(gamma=job.gamma).fit(job.reduced)
    own = fit.report.observations[0].isel(quantity=0).dropna("point", subset=["residual"])
    yield "anomaly", statistics((own["reduced"] + own["ggm"] + own["rtm"]).values)
    yield "less the model", statistics((own["reduced"] + own["rtm"]).values)
    yield "less the terrain", statistics(own["reduced"].values)
    yield "less the fit", statistics(own["residual"].values)
    flat = rg.ResidualTerrain(job.dem, job.ggm.max_degree)
    flat._potential = lambda places: np.zeros(len(places))
    for name, field in {
        "ζ of the model": job.ggm + flat,
        "with the terrain": job.known,
        "with the fit": job.known + fit,
    }.items():
        yield name, statistics(1e3 * (job.levelling["zeta"].values - job.zeta(field)))


def _plain(job: Job, data: Observations, variances: np.ndarray) -> dict[str, object]:
    """The thesis's own estimator: one grid, Kaula's rule, equal weights, and α by GCV."""
    finest = splines(
        *fine_nodes(data, "reuter", job.gamma), variances * POTENTIAL_SCALE**2, data.frame.radius
    )
    bias = Unknowns.of(Biases(sd=np.full(5, 30e-5), count=int(data.survey.max()) + 1), data)
    equations = Equations(data, {"splines": finest, "bias": bias}, sparse.eye_array(len(data), format="csr"))
    system = equations.normals()
    solution = system.solve("gcv", 0.01 * np.diag(system.gram)[: len(finest)].mean())
    largest = eigsh(
        LinearOperator(system.gram.shape, lambda x: dsymv(1.0, system.gram, x, lower=1), dtype=float),
        1,
        tol=1e-2,
    )[0][0]
    levels = ((finest.level, equations.coefficients(solution.coefficients)["splines"]),)
    fit = FittedField(data.frame, levels, data.frame.reference, Uncertainty())
    return {
        "sd_mm": job.sd_mm(job.known + fit),
        "alpha": float(f"{solution.alpha:.1e}"),
        # An upper bound: the least eigenvalue is taken as zero.
        "condition": float(f"{1 + largest / solution.alpha:.0e}"),
    }


def causes(job: Job) -> Rows:
    archive = Archive.stack([job.reduced])
    data, degrees = archive.used, np.arange(int(KERNEL_REACH * job.gamma) + 1.0)
    # Sound kernels set in where the model ends. The thesis's start at degree 2.
    sharp = kaula(degrees) * (1 - taper(degrees, job.ggm.max_degree / 2, job.ggm.max_degree))
    sound = band_limited(sharp, job.gamma)
    yield "no fit", {"sd_mm": job.sd_mm(job.known)}
    yield "plain splines, none of the causes", _plain(job, data, sound)

    equator = Frame(np.zeros(3), data.frame.reference.level.semimajor_axis, data.frame.reference)
    places = Places(*(archive.column(name) for name in ("lat", "lon", "ellipsoidal_height", "normal_height")))
    above = data.changed(frame=equator, sites=equator.sites(places))
    yield "1: nodes above the data", _plain(job, above, sound)
    yield "2: kernels narrower than their spacing", _plain(job, data, sharp)
    yield "1 and 2", _plain(job, above, sharp)

    shares = np.where(np.arange(job.ggm.max_degree + 1) > 250, REMOVED_SHARE, 1)
    weak = replace(job.ggm, coefficients=job.ggm.coefficients * shares[:, None]) + job.terrain
    unlike = Archive.stack([weak.remove(job.observations)]).used
    yield "3: less removed than is restored", _plain(job, unlike, sound)
    yield "4: no handover", _plain(job, data, band_limited(kaula(degrees), job.gamma))
    yield "rbfgeoid", job.score()

"""The model that a fit starts from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rbfgeoid.earth.reference import MGAL
from rbfgeoid.fields.functionals import FUNCTIONALS, GRAVITY
from rbfgeoid.fields.quantities import needs_tensor
from rbfgeoid.harmonics.published import PUBLISHED
from rbfgeoid.kernels.spacing import data_spacing
from rbfgeoid.kernels.spectra import (
    HIGHEST_DEGREE,
    POTENTIAL_SCALE,
    assumed_errors,
    gaussian,
    half_octave_bands,
    kaula,
)
from rbfgeoid.kernels.variances import degree_variances, quantity_variances
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.noise import SurveyNoise
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.priors import Priors
from rbfgeoid.model.residual import HANDOVER_DEGREE, ResidualModel
from rbfgeoid.model.terms.smooth import (
    CoastalTopography,
    DynamicTopography,
    HeightErrors,
    SmoothErrors,
    TerrainErrors,
)
from rbfgeoid.model.terms.spectra import CappedError, LikelyErrors, SmoothBands, StatedErrors
from rbfgeoid.model.terms.term import Term
from rbfgeoid.model.terms.trends import (
    Biases,
    Drifts,
    MissedRelief,
    TerrainDensity,
    Tilts,
    TrackBiases,
    UnseenTerrain,
)
from rbfgeoid.support.compute import Floats

# No model from satellites alone goes beyond this degree.
LAST_SATELLITE_DEGREE = 300
# A band whose typical error is less, in mGal, is never corrected.
NEGLIGIBLE_ERROR = 0.02
# Stations that are within so many metres of the DEM have their heights from it.
EXACT_DEM = 0.5
# So many of the largest surveys have a smooth error of their own, if they have enough values to show one.
MOST_SMOOTH_SURVEYS, FEWEST_FOR_SMOOTH = 32, 20
# Those of the errors that come of having no DEM, over the prior's `error_length`.
TERRAIN_LENGTHS = {"valley_errors": 0.25, "mountain_errors": 1.5}
# The parts of the dynamic topography, with their lengths likewise, and their typical sds over the prior's. The sea's
# spectrum falls as a power of the wavelength, so beside precise gravity even its short waves matter.
SEA_TERMS = {
    "sea_currents": (DynamicTopography, 4.0, 1.0),
    "sea_eddies": (DynamicTopography, 1.6, 0.6),
    "sea_fronts": (DynamicTopography, 0.625, 0.2),
    "sea_coast": (CoastalTopography, 0.5, 1.0),
}
# Gradients see waves of 400 m.
HIGHEST_GRADIENT_DEGREE = 100_000


def top_degree(
    spacing: float, kinds: Sequence[str], ggm_degree: int, least_degree: int, priors: Priors
) -> int:
    """The last degree of the model's spectra, for these quantities so many radians apart."""
    resolved = min(1.5 * np.pi / spacing, HIGHEST_GRADIENT_DEGREE if needs_tensor(kinds) else HIGHEST_DEGREE)
    return int(max(resolved, 2 * ggm_degree, least_degree, 4 * priors.long_wave_degree))


def default_model(
    archive: Archive,
    priors: Priors,
    limit: float | None,
    tilts: bool,
    least_degree: int,
    spacing: float = 0.0,
) -> ResidualModel:
    """`limit` caps the gravity data's errors in mGal, if given. The bands reach at least `least_degree`."""
    # A survey or a track may have lost all its rows to the screening, and is still predicted.
    rows, ggm_errors, every = archive.used, archive.ggm_errors, archive.everything
    last, surveys = len(ggm_errors) - 1, int(every.survey.max()) + 1
    sphere = rows.frame.radius
    spacing = spacing or data_spacing(rows.sites.direction, rows.kinds)
    top = top_degree(spacing, rows.kinds, last, least_degree, priors)
    degrees = np.arange(top + 1.0)
    to_mgal = quantity_variances("anomaly", degrees, sphere) / MGAL**2

    # Coefficients refer to the equatorial sphere, and their errors grow on the way down from it. The
    # highest degrees come from data on the ground, for which that does not hold.
    depth = 6378136.3 / np.linalg.norm(rows.frame.centre + sphere * rows.sites.direction[0])
    stated = np.pad(np.nan_to_num(ggm_errors[2:]), (2, top - last)) * POTENTIAL_SCALE**2
    stated *= depth ** (2 * np.minimum(degrees, 300))

    # Stated errors are global means. Where the gravity data are sure to know better, more is allowed.
    unstated = np.flatnonzero(np.isnan(ggm_errors[2:])) + 2
    first = int(max(min([*unstated[:1], priors.ggm_errors_hold_below]), priors.ggm_exact_below))
    ranges = [(first, last), (last + 1, top)] if first < last else [(last + 1, top)]
    parts = [half_octave_bands(degrees, *each) for each in ranges]
    centres, windows = map(np.concatenate, zip(*parts, strict=True))
    bands = windows * kaula(degrees) / (windows @ (kaula(degrees) * to_mgal))[:, None]
    is_signal = centres > last + 0.5
    is_short = ~is_signal & (centres >= HANDOVER_DEGREE)
    assumed = (
        windows[:, unstated]
        @ (_errors_of_its_kind(last) * POTENTIAL_SCALE**2 * to_mgal[: last + 1])[unstated]
    )
    typical = assumed + priors.ggm_error_scale**2 * (centres >= priors.ggm_errors_hold_below - 0.5)
    is_long = ~is_signal & ~is_short & (typical > NEGLIGIBLE_ERROR**2)
    long_waves, typical, assumed = bands[is_long], typical[is_long], assumed[is_long]
    # A combined model is as good as the gravity that it had, which in some countries was none.
    regional = stated * (degrees >= priors.ggm_exact_below) * (degrees < min(first, HANDOVER_DEGREE))
    size = priors.ggm_regional_error**2 * regional @ to_mgal
    if last > LAST_SATELLITE_DEGREE and size > NEGLIGIBLE_ERROR**2:
        long_waves = np.vstack([long_waves, regional / (regional @ to_mgal)])
        typical, assumed = np.append(typical, size), np.append(assumed, 0.0)

    # Data that the removed field explains to the last digit get a spread from the sd of their bias, or their limit.
    bias, limits = priors.biases(), np.array([each.limit * each.size for each in FUNCTIONALS.values()])
    least_spread = (np.where(bias > 0, bias, limits / 100)[rows.quantity] / 100) ** 2
    whole = _whole_variances(rows, bands, least_spread)
    start = np.log(np.minimum(whole, 3 * whole.min()) * np.where(is_signal, 1, 0.02) / is_signal.sum())

    def smooth(own: np.ndarray) -> SmoothBands:
        return SmoothBands(bands=bands[own], log_variances=start[own], step=priors.band_step)

    terms: dict[str, Term] = {
        "signal": smooth(is_signal),
        "ggm_stated": StatedErrors(bands=np.array([stated, stated * _from_gravity(stated * to_mgal)])),
        "ggm_short_waves": smooth(is_short),
        "ggm_long_waves": LikelyErrors.of(long_waves, typical, priors.error_spread),
        **_data_errors(rows, surveys, to_mgal, priors, limit),
        "terrain_density": TerrainDensity(sd=priors.density_sd),
        "biases": Biases(sd=bias, count=surveys),
    }
    if rows.relief.any() and np.isnan(archive.column("dem_height")).all():
        terms["unseen_terrain"] = UnseenTerrain(sd=1.0)
        for name, share in TERRAIN_LENGTHS.items() if limit is None else ():
            prior = 1000 * share * priors.error_length, priors.unseen_relief, priors
            terms[name] = TerrainErrors.of(rows, np.zeros(surveys, int), *prior)
    if rows.dem_error.max() > EXACT_DEM and (shift := archive.dem_shift):
        # A DEM that is only shifted misses no hills.
        terms["dem_errors"] = MissedRelief(sd=priors.terrain_error * (1 - shift.explained))
    if rows.rise.any():
        prior = 1000 * priors.error_length, priors.terrain_error, priors
        terms["height_errors"] = HeightErrors.of(rows, np.zeros(surveys, int), *prior)
    terms |= _dynamic_topography(rows, surveys, priors)
    by_track = np.array([each.track_bias * each.size for each in FUNCTIONALS.values()])
    if by_track[rows.quantity[rows.track >= 0]].any():
        terms["track_biases"] = TrackBiases(
            sd=by_track, count=int(every.track.max()) + 1, spread=priors.survey_step
        )
    if rows.drifts.any():
        terms["drifts"] = Drifts(sd=priors.drift_share * bias, count=int(every.track.max()) + 1)
    if tilts:
        middles = pd.DataFrame(rows.plane).groupby(rows.survey).mean()
        middles = middles.reindex(range(surveys), fill_value=0.0).to_numpy()
        reach = np.abs(rows.plane - middles[rows.survey]).max() + 1
        terms["tilts"] = Tilts(sd=priors.drift_share * bias, count=len(middles), centres=middles, reach=reach)
    noise = SurveyNoise.of(rows, every, least_spread, priors)
    scales: dict[str, Any] = {"spacing": spacing, "sphere": sphere, "ggm_degree": last}
    return ResidualModel(terms=terms, noise=noise, assumed=assumed, priors=priors, **scales)


def _errors_of_its_kind(last: int) -> Floats:
    """Σ_m σ_C² + σ_S² for a model of this last degree that states none. A combined one may be older than GOCE."""
    degrees = np.arange(last + 1.0)
    combined = np.nan_to_num(PUBLISHED["EGM2008"].variances(last)) * (last > LAST_SATELLITE_DEGREE)
    return np.maximum(assumed_errors(degrees) * (degrees <= LAST_SATELLITE_DEGREE), combined)


def _from_gravity(errors: Floats) -> Floats:
    """The share of a combined model's long-wave errors, in mGal² by degree, that its terrestrial gravity has caused.

    They rise with the degree as the satellites lose weight, and peak where the gravity has taken over.
    """
    long = errors * (is_long := np.arange(len(errors)) < HANDOVER_DEGREE)
    return is_long * np.maximum.accumulate(long) / (long.max() or 1)


def _data_errors(
    rows: Observations, surveys: int, to_mgal: Floats, priors: Priors, limit: float | None
) -> dict[str, Term]:
    """Those of the gravity data that are not white: in the long waves, and over tens of kilometres."""
    sizes = np.bincount(rows.survey[rows.holds(*GRAVITY)], minlength=surveys)
    error, count = (
        gaussian(np.arange(len(to_mgal), dtype=float), priors.long_wave_degree),
        int(limit != 0 and sizes.any()),
    )
    error = np.tile(error / error.sum() / np.maximum(to_mgal, 1e-300), (count, 1))
    if limit is not None:
        return {"long_wave_error": CappedError(bands=error, logit_share=np.zeros(count), limit=float(limit))}
    terms: dict[str, Term] = {
        "long_wave_error": LikelyErrors.of(
            error, np.full(count, priors.data_error**2), priors.error_spread, GRAVITY, priors.error_ceiling
        )
    }
    largest = np.sort(np.argsort(-sizes, kind="stable")[:MOST_SMOOTH_SURVEYS])
    if len(largest := largest[sizes[largest] >= FEWEST_FOR_SMOOTH]):
        owner = np.full(surveys, -1)
        owner[largest] = np.arange(len(largest))
        prior = 1000 * priors.error_length, priors.data_error, priors
        terms["survey_errors"] = SmoothErrors.of(rows, owner, *prior)
    return terms


def _dynamic_topography(rows: Observations, surveys: int, priors: Priors) -> dict[str, Term]:
    terms: dict[str, Term] = {}
    for name, (kind, length, sd) in SEA_TERMS.items():
        if (own := rows.holds("sea_surface") & ((rows.coast > 0) | (kind is DynamicTopography))).any():
            sizes = 1000 * length * priors.error_length, sd * priors.dynamic_topography, priors
            term = kind.of(rows.take(own), np.zeros(surveys, int), *sizes)
            terms[name] = term.with_length(rows, term.length)
    return terms


def _whole_variances(rows: Observations, bands: Floats, least_spread: Floats) -> Floats:
    """The variance at which each band alone would make up the values of some quantity."""
    found = []
    for name in rows.kinds:
        own = rows.holds(name)
        radius = float(np.median(rows.sites.radius[own]))
        seen = bands @ degree_variances(np.ones(bands.shape[1]), name, rows.frame.radius, radius)
        found.append(np.mean((rows.value**2 + least_spread)[own]) / np.maximum(seen, 1e-3 * seen.max()))
    return np.max(found, axis=0)

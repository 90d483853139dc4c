"""A gravity archive with any of the faults that real ones have, and its truth."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.linalg import solve

from experiments.archives.field import DEGREES, RADIUS_KM, TO_ZETA, TOP, Layout, drawn, ramp, signal_variances
from experiments.archives.stations import SIDE_KM, SURVEYS, Stations, square_grid
from experiments.world import global_model, points
from rbfgeoid.harmonics.published import PUBLISHED

FAULTS = ("surveys", "stretch", "bullseyes", "roughness")
# The last degree of each kind of global model, and whose published errors it has.
MODELS = {"satellite": (250, "ITU_GGC16"), "combined": (2190, "EGM2008")}
BULLSEYES, BULLSEYE_KM, STRETCH_KM, STRETCH_MGAL = 3, 40.0, 40.0, 25.0
CONTRAST = 5.0
# Where a combined model had no gravity to use, its errors are so many times the global mean that it states.
FILL_IN = 5.0
# All of an archive's stations share an error of this sd, in mGal, over about 100 km.
COMMON_MGAL = 2.5


@dataclass(frozen=True)
class Case:
    """Reduced observations, and what is true at the tested places.

    Attributes
    ----------
    tested : with `zeta` and `anomaly`; `east` and `north` in km; and `limit`, the ζ of ideal collocation, if known.
    is_wrong : the stations of the wrong stretch.
    bullseyes : the tested places at their middles, which come last, and their sizes in mGal.
    """

    data: xr.Dataset
    tested: xr.Dataset
    is_wrong: NDArray
    bullseyes: NDArray


def reduced(places: xr.Dataset, values: NDArray, kind: str) -> xr.Dataset:
    """These values as what a global model of this kind leaves."""
    last, name = MODELS[kind]
    data = (
        global_model("EGM96")
        .truncated(8)
        .remove(places.assign(value=("point", values)).assign_attrs(kind="anomaly"))
    )
    data = data.drop_vars("ggm_error_variance").assign(reduced=data["reduced"].copy(data=values[:, None]))
    return data.assign(ggm_error_variance=("degree", PUBLISHED[name].variances(last)))


def model_errors(kind: str, lat: float) -> NDArray:
    """Its degree variances in mGal², on the ground."""
    last, name = MODELS[kind]
    grown = (1 - np.sin(np.radians(lat)) ** 2 / 298) ** (-2 * np.minimum(DEGREES, 300))
    return np.pad(PUBLISHED[name].variances(last), (0, TOP - last)) * (6378136.3 / TO_ZETA) ** 2 * grown


def archive(seed: int, kind: str, faults: tuple[str, ...], count: int = 1500) -> Case:
    """Ideal collocation is told every covariance, each survey's noise, and which stations are wrong."""
    stations = (Stations.in_colombia if "roads only" in faults else Stations.drawn)(seed, count)
    last = MODELS[kind][0]
    field, errors, faulty = (np.random.default_rng([seed, each]) for each in (1, 2, 3))
    inner = stations.plane[np.abs(stations.plane).max(axis=1) < SIDE_KM / 3]
    middles = faulty.permutation(inner)[: BULLSEYES * ("bullseyes" in faults)]
    layout = Layout(stations, np.vstack([square_grid(SIDE_KM / 3, SIDE_KM / 21), middles]))

    variances = model_errors(kind, stations.middle[0])
    variances *= 1 + (FILL_IN**2 - 1) * ramp(50, 90) * ("fill-in" in faults)
    variances += signal_variances() * (last < DEGREES)
    shares = ((ramp(250, 500) - ramp(600, 1200), 1200), (ramp(600, 1200), TOP)) * ("roughness" in faults)
    covariance = layout.covariance(variances * (1 - sum(share for share, _ in shares)))
    covariance += sum(layout.uneven_covariance(variances * share, top, CONTRAST) for share, top in shares)
    truth = drawn(covariance, field)
    sizes = faulty.uniform(15, 25, len(middles)) * faulty.choice([-1, 1], len(middles))
    if len(middles):
        # A Gaussian of this width at half its height, less the long waves that satellites have seen.
        sd = BULLSEYE_KM / 2.355 / RADIUS_KM
        shape = (2 * DEGREES + 1) * np.exp(-((DEGREES * sd) ** 2) / 2) * ramp(80, 200)
        shape /= shape.sum()
        truth += layout.columns(shape, middles) @ sizes
        density = 4 * np.pi * np.sum(sizes**2) / (SIDE_KM / RADIUS_KM) ** 2
        covariance += layout.covariance(density * shape**2 / (2 * DEGREES + 1))

    own, survey = len(stations.plane), stations.survey
    noise, error = np.eye(own), errors.normal(size=own)
    if "surveys" in faults:
        white, smooth = np.geomspace(0.5, 5, SURVEYS), errors.uniform(2, 3, SURVEYS)
        white, lengths = errors.permutation(white)[survey], errors.uniform(25, 60, SURVEYS)[survey]
        # Not the fit's Gaussian covariance, and not its length.
        ratio = 2 * layout.distances(stations.plane, stations.plane) / lengths
        shared = (survey[:, None] == survey) * (smooth[survey] ** 2 * (1 + ratio) * np.exp(-ratio) + 3.0**2)
        noise, error = (
            shared + np.diag(white**2),
            drawn(shared, errors) + white * errors.standard_t(4, own) / 2**0.5,
        )
    if "common" in faults:
        ratio = layout.distances(stations.plane, stations.plane) / 60
        shared = COMMON_MGAL**2 * (1 + ratio) * np.exp(-ratio)
        noise, error = noise + shared, error + drawn(shared, errors)
    is_wrong = np.zeros(own, bool)
    if "stretch" in faults:
        middle = np.median(stations.plane[stations.road == 0], axis=0)
        is_wrong = (survey == SURVEYS - 1) & (np.hypot(*(stations.plane - middle).T) < STRETCH_KM / 2)
    values, right = truth[:own] + error + STRETCH_MGAL * is_wrong, np.flatnonzero(~is_wrong)

    gravity, zeta = np.split(truth[own:], 2)
    # Like the fit, it cannot know the archive's datum.
    weights = solve((covariance[:own, :own] + noise + 30.0**2)[np.ix_(right, right)], values[right])
    limit = covariance[-len(zeta) :, right] @ weights
    found = {"zeta": zeta, "anomaly": gravity, "limit": limit}
    found |= dict(zip(("east", "north"), layout.tested.T, strict=True))
    tested = points(*stations.geographic(layout.tested)).assign(
        {key: ("point", each) for key, each in found.items()}
    )
    places = points(*stations.geographic(stations.plane))
    if {"surveys", "stretch"} & set(faults):
        places["survey"] = "point", survey.astype(str)
    return Case(reduced(places, values, kind), tested, is_wrong, sizes)

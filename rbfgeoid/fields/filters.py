"""The filter that has smoothed some values along their tracks: a Gaussian, as a weighted sum over a few points."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from rbfgeoid.earth.region import near_longitude
from rbfgeoid.support.compute import Floats

# The sd, in m, of a filter that halves a wave of one kilometre.
SD_PER_KM = 1000 * np.sqrt(np.log(2) / 2) / np.pi
# In sds. They give the filter to 0.5% for waves down to a fifth of its length.
OFFSETS = 0.6 * np.arange(-5, 6)
WEIGHTS = np.exp(-(OFFSETS**2) / 2) / np.exp(-(OFFSETS**2) / 2).sum()


def along_filter(sd: Floats, heading: Floats) -> tuple[NDArray[np.int_], NDArray, sparse.csr_array]:
    """For each point its value, and its step from that, as north + i east in m; and the (values, points) weights.

    A value whose `sd` is zero has one point.
    """
    value, tap = np.nonzero((sd[:, None] > 0) | (OFFSETS == 0))
    weights = np.where(sd[value] > 0, WEIGHTS[tap], 1)
    ahead = OFFSETS[tap] * (sd * np.exp(1j * heading))[value]
    return value, ahead, sparse.csr_array((weights, (value, np.arange(len(value)))))


def headings(observations: xr.Dataset) -> Floats:
    """The azimuth in radians between each row and the nearer of those before and after it on its track."""
    labels = [observations[name].to_numpy() for name in ("survey", "track") if name in observations]
    places = pd.DataFrame({name: observations[name].to_numpy() for name in ("lat", "lon")})
    tracks = places.groupby([np.zeros(len(places)), *labels], dropna=False)
    north, east = np.array([tracks.diff(each).to_numpy() for each in (1, -1)]).T
    steps = north + 1j * near_longitude(east, 0) * np.cos(np.radians(places[["lat"]].to_numpy()))
    nearer = np.where(np.abs(steps) > 0, np.abs(steps), np.inf).argmin(axis=1)
    return np.nan_to_num(np.angle(steps[np.arange(len(steps)), nearer]))

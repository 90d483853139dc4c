"""The error budget of these very data against the cap, and the errors of the integral that is chosen.

The model's errors and the noise have spectra. What is lost in gaps and beyond the data has none, so random fields
are sampled at the stations and gridded as the data are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import spsolve_triangular

from rbfgeoid.earth.reference import MEAN_GRAVITY, MEAN_RADIUS
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.quantities import ERROR_SOURCES, GGM, NOISE, OMISSION
from rbfgeoid.kernels.plane import Plane
from rbfgeoid.solution.integral import ERROR_MAPS, zeta_factor
from rbfgeoid.stokes.blocks import Blocks
from rbfgeoid.stokes.budget import ErrorModel
from rbfgeoid.stokes.kernels import StokesKernel, whole_spectrum
from rbfgeoid.support.compute import Floats, in_threads
from rbfgeoid.surveys.tracks import whitening

BUDGET_DRAWS, ERROR_DRAWS = 12, 24
# Of the points whose difference in ζ has a budget, in km. Zero stands for ζ itself.
DISTANCES = (0, 10, 25, 50, 100)
# A cap has to err this much less than a smaller one, to be preferred.
WORTH_A_LARGER_CAP = 0.98


@dataclass(frozen=True)
class Capping:
    blocks: Blocks
    region: Region | None

    @property
    def plane(self) -> Plane:
        return self.blocks.plane

    @cached_property
    def inside(self) -> NDArray[np.bool_]:
        """The blocks of the region; without one, those with data in the middle half of the data's extent."""
        lattice, distance = self.blocks.lattice, self.blocks.distance
        lat, lon = np.meshgrid(lattice.lat, lattice.lon, indexing="ij")
        if self.region:
            found = self.region.distance(lat, lon) < MEAN_RADIUS * self.plane.steps[0]
        else:
            is_filled = distance < 2 * max(self.blocks.model.spacing, self.plane.steps[0])
            found = is_filled.copy()
            for axis in (lat, lon):
                found &= abs(axis - axis.mean()) <= np.ptp(axis[is_filled]) / 4
        return found if found.any() else distance == distance.min()

    @cached_property
    def model(self) -> ErrorModel:
        blocks, model = self.blocks, self.blocks.model
        is_above = model.degrees > model.ggm_degree
        field = blocks.variances * ~is_above, blocks.variances * is_above
        errors = blocks.resolution.noise, model.greatest_long_wave_error * model.to_anomaly
        side = float(np.sqrt(self.plane.steps.prod()))
        return ErrorModel(*field, *errors, model.ggm_degree, side, blocks.sphere)

    def _gridded(self, modes: NDArray) -> NDArray:
        """The modes of the block means that a field with these modes would give."""
        values = self.plane.sample(self.plane.values(modes), *self.blocks.places)
        return self.plane.transform(self.blocks.means(values))

    def _factors(self, by_degree: Floats) -> Floats:
        """From q_n or Q_n, what turns modes of the anomaly into ζ."""
        return zeta_factor(self.blocks.sphere) * self.plane.by_mode(by_degree)

    @cached_property
    def _gap_errors(self) -> list[NDArray]:
        def draw(seed: int) -> NDArray:
            modes = self.plane.random_modes(self.blocks.variances, np.random.default_rng(seed))
            return (self._gridded(modes) - modes).astype(np.complex64)

        # Made here, and not by two threads at once.
        _ = self.blocks.weights
        return in_threads(draw, range(BUDGET_DRAWS))

    def _gap_variances(self, kernel: StokesKernel) -> Floats:
        factors = self._factors(kernel.spectrum(len(self.model.signal))).astype(np.float32)
        inside = self.inside

        def squares(modes: NDArray) -> list[float]:
            error = self.plane.values(modes * factors)
            found = [np.mean(error[inside] ** 2)]
            for distance in DISTANCES[1:]:
                shifts = np.round(distance * 1000 / MEAN_RADIUS / self.plane.steps).astype(int)
                # Pairs inside the region, or where that is too small, from it outward.
                pairs = [
                    (inside & np.roll(inside, by, axis), np.roll(error, by, axis))
                    for axis, by in enumerate(shifts)
                ]
                apart = [(error - other)[both] for both, other in pairs if both.any()]
                found.append(np.mean(np.concatenate(apart or [(error - pairs[0][1])[inside]]) ** 2))
            return found

        return np.mean(in_threads(squares, self._gap_errors), axis=0)

    def budget(self, kernels: Sequence[StokesKernel]) -> xr.Dataset:
        """`sd` in m, by cap, source and distance, and their `total`."""
        count = len(self.model.signal)
        weights = 2 - 2 * legvander(np.cos(np.array(DISTANCES) * 1000 / MEAN_RADIUS), count - 1)
        weights[0] = 1
        parts = [
            {name: weights @ each for name, each in self.model.spectra(kernel).items()}
            | {"gaps": self._gap_variances(kernel)}
            for kernel in kernels
        ]
        variances = np.array([list(each.values()) for each in parts])
        caps = np.degrees([each.cap for each in kernels]).round(4)
        axes = {"cap": caps, "source": list(parts[0]), "distance": list(DISTANCES)}
        sd = xr.DataArray(np.sqrt(variances), axes, list(axes), attrs={"units": "m"})
        sd["cap"].attrs["units"], sd["distance"].attrs["units"] = "degree", "km"
        return xr.Dataset({"sd": sd, "total": ((sd**2).sum("source") ** 0.5).assign_attrs(units="m")})

    def errors(self, kernel: StokesKernel) -> tuple[NDArray, Floats]:
        """The `errors` and `error_spectra` of an `Integral`."""
        blocks, plane, model, count = self.blocks, self.plane, self.model, len(self.model.signal)
        inside, whole = self._factors(kernel.spectrum(count)), self._factors(whole_spectrum(count))
        slope = MEAN_GRAVITY * plane.degrees / blocks.sphere
        rows = blocks.rows
        weights = whitening(rows.noise, rows.track_noise, rows.track, rows.along_noise)

        def squares(task: tuple[int, int]) -> NDArray:
            source, random = task[0], np.random.default_rng(task)
            variances = {NOISE: model.long_wave, OMISSION: model.signal, GGM: model.commission}[source]
            modes = plane.random_modes(variances, random)
            if source == NOISE:
                noise = spsolve_triangular(weights, random.normal(size=len(rows)))
                error = inside * (self._gridded(modes) + plane.transform(blocks.means(noise)))
            else:
                error = inside * self._gridded(modes) - whole * modes
            return np.array([plane.values(error) ** 2, plane.values(slope * error) ** 2], np.float32)

        spectra = model.spectra(kernel)
        noise = spectra["noise"] + spectra["long_wave"]
        by_source = np.array([noise, spectra["omission"], spectra["commission"]])
        errors = np.zeros((len(ERROR_MAPS), len(ERROR_SOURCES), *self.inside.shape), np.float32)
        for source in range(len(ERROR_SOURCES)):
            for seeds in np.split(np.arange(ERROR_DRAWS), 6):
                drawn = in_threads(squares, [(source, each) for each in seeds])
                errors[:2, source] += np.sum(drawn, axis=0) / ERROR_DRAWS
        # Few draws make a speckled map. And the lattice holds neither the longest waves nor the shortest.
        errors = gaussian_filter(errors, 1.5, axes=(2, 3))
        errors[0] += by_source[:, : plane.longest_degree].sum(axis=1)[:, None, None]
        errors[1, OMISSION] += model.signal[int(np.pi / model.block) :].sum()
        errors[2] = errors[1] / (2 * MEAN_GRAVITY**2)
        return errors, by_source


def best_cap(budget: xr.Dataset) -> int:
    total = budget["total"].isel(distance=0).to_numpy()
    return int(np.argmax(total * WORTH_A_LARGER_CAP <= total.min()))

"""The noise of the observations."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.priors import Priors
from rbfgeoid.model.terms.trends import PLATE
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.parametrised import Part, parameter
from rbfgeoid.support.regularization import in_double_precision
from rbfgeoid.surveys.tracks import TRACK_LENGTHS


class Noise(Part):
    """The noise e of the observation equation.

    To use your own, subclass it, write `variances` with `jax.numpy`, and give it to an estimator.
    Attributes that `parameter` marks are tuned. An error that values share is a `Term`, unless it runs along tracks.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> class RisingNoise(rg.Noise):
    ...     log_sd: float = rg.parameter(0.0)
    ...     def variances(self, observations):  # twice the sd, 1000 m up
    ...         return (observations.unit * jnp.exp(self.log_sd) * (1 + observations.height / 1000)) ** 2
    >>> estimator = rg.Splines(noise=RisingNoise())
    """

    def variances(self, observations: Observations) -> Any:
        """The variance of each value's independent noise, in SI."""
        raise NotImplementedError(f"{type(self).__name__} has no variances. Write its method `variances`.")

    def along_tracks(self, observations: Observations) -> Any:
        """(values, 7) variances of Gaussian covariances along each track, from 1.5 to 24 km long; or None.

        For gradients they are a sixteenth as long.
        """
        return None

    def weights(self, rows: Observations) -> Any:
        """(rows, 1 + lengths) all its variances."""
        white, coloured = self.variances(rows) * jnp.ones(len(rows)), self.along_tracks(rows)
        return white[:, None] if coloured is None else jnp.column_stack([white, coloured])

    def applied(self, rows: Observations) -> Observations:
        """The observations with this noise, as the solvers take them."""
        white, coloured = (in_double_precision(each)(rows) for each in (self.variances, self.along_tracks))
        if not np.all((white > 0) & np.isfinite(white)):
            raise InputError(
                f"{type(self).__name__} gives variances that are not above zero. Mend its `variances`."
            )
        on_track = np.repeat(rows.track[:, None] >= 0, len(TRACK_LENGTHS), axis=1)
        track_noise = on_track * (0.0 if coloured is None else coloured)
        return rows.changed(noise=white * np.ones(len(rows)), track_noise=track_noise)


class SurveyNoise(Noise):
    """White noise for each survey, and noise along the tracks of each group. Variances are in their own unit squared.

    A survey's white noise comes on top of the sigma that it states.

    Attributes
    ----------
    log_terrain_shares : of the squared attraction of two plates, as thick as a station's `off_ground` and `relief`.
    stated : (surveys,) the mean square of its stated sigmas.
    spread, group : (surveys,) the variance of the values of its group, and that group.
    tracks_of : (groups, tracked groups) one where the two are the same.
    is_resolved : (tracked groups, lengths) noise that is correlated over less than a step would pass for white.
    track_limits : (tracked groups,) the variance along tracks beyond which the prior resists.
    """

    log_variances: Floats = parameter()
    log_track_variances: Floats = parameter()
    log_terrain_shares: Floats = parameter()
    terrain_share: float
    stated: Floats
    spread: Floats
    group: Indices
    tracks_of: Floats
    is_resolved: Floats
    track_limits: Floats
    step: float
    floor: float

    @classmethod
    def of(
        cls, rows: Observations, every: Observations, least_spread: Floats, priors: Priors
    ) -> "SurveyNoise":
        """From the used rows, with room for the surveys of `every` row."""
        table = pd.DataFrame(
            {name: getattr(rows, name) for name in ("group", "survey", "track", "along_noise")}
        )
        spread = pd.Series(rows.value).groupby(table["group"]).transform("var").fillna(0)
        table["spread"] = np.maximum(spread, least_spread) / rows.unit**2
        # Other quantities have as much more noise as their least blunder is greater.
        blunders = np.array([each._great_error for each in FUNCTIONALS.values()])
        table["limit"] = (
            priors.track_noise * blunders[rows.quantity] / FUNCTIONALS["anomaly"].least_blunder
        ) ** 2
        table["stated"] = pd.Series((rows.sigma / rows.unit) ** 2).groupby(table["survey"]).transform("mean")
        surveys = table.groupby("survey").first().reindex(range(every.survey.max() + 1)).bfill().ffill()
        table = table[table["track"] >= 0]
        tracked = (
            table.assign(step=table.groupby("track")["along_noise"].diff())
            .groupby("group")
            .median()
            .fillna(0)
        )
        return cls(
            log_variances=np.log(0.03 * surveys["spread"].to_numpy()),
            log_track_variances=np.log(1e-3 * tracked[["spread"]].to_numpy()) + 0 * TRACK_LENGTHS,
            log_terrain_shares=np.full(2 * rows.relief.any(), 2 * np.log(priors.terrain_error)),
            terrain_share=priors.terrain_error,
            stated=surveys["stated"].to_numpy(),
            spread=surveys["spread"].to_numpy(),
            group=surveys["group"].to_numpy(int),
            tracks_of=np.equal.outer(np.arange(every.group.max() + 1), tracked.index.to_numpy()) * 1.0,
            is_resolved=(tracked[["step"]].to_numpy() < TRACK_LENGTHS) * 1.0,
            track_limits=tracked["limit"].to_numpy(),
            step=priors.survey_step,
            floor=priors.noise_floor,
        )

    def variances(self, rows: Observations) -> Any:
        white = rows.unit**2 * (self.stated + math.e**self.log_variances)[rows.survey]
        for share, height in zip(
            math.e**self.log_terrain_shares, (rows.off_ground, rows.relief), strict=False
        ):
            white = white + share * (PLATE * height) ** 2
        white = white.__array_namespace__().maximum(white * rows.relative_variance, rows.sigma**2)
        return white + rows.unit**2 * self.floor * self.spread[rows.survey]

    def along_tracks(self, rows: Observations) -> Any:
        if not self.log_track_variances.size:
            return None
        by_group = self.tracks_of @ (self.is_resolved * math.e**self.log_track_variances)
        return rows.unit[:, None] ** 2 * by_group[rows.group]

    def log_prior(self) -> Any:
        same = self.group[:, None] == self.group
        steps = (self.log_variances - same @ self.log_variances / same.sum(axis=1)) / self.step
        steps = jnp.append(
            steps, (self.log_terrain_shares - 2 * jnp.log(self.terrain_share)) / (2 * self.step)
        )
        along = jnp.sum(self.is_resolved * math.e**self.log_track_variances, axis=1)
        return -jnp.sum(steps**2) / 2 - jnp.sum(jnp.log1p(along / self.track_limits) ** 2)

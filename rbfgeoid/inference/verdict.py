"""The checks that a fit makes on itself. None of them sees GNSS/levelling."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from rbfgeoid.earth.reference import MEAN_GRAVITY, MGAL
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.fields.quantities import Places
from rbfgeoid.inference.influence import survey_influence
from rbfgeoid.kernels.covariances import covariance_function
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.spectra import taper
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import HANDOVER_DEGREE
from rbfgeoid.solution.reporting import Estimate
from rbfgeoid.support.errors import log
from rbfgeoid.surveys.ground import LEAST_EXPLAINED
from rbfgeoid.surveys.rows import files_of

# The ratios to their expected sizes at which the held-out misfit, the long waves and a survey's influence fail.
MOST_HELD_OUT, MOST_LONG_WAVES, MOST_INFLUENCE = 1.5, 2.5, 3.0
# In mGal: more error than this in all the data is likelier a mistake in their reduction.
MOST_COMMON_ERROR = 4.0
# A single survey's noise may exceed so many mGal, or vary by this factor, but not both.
MOST_MIXED_NOISE, MOST_UNEVEN_NOISE = 3.0, 1.5
# So much of the region may lie within so many metres of the data's edge.
MOST_NEAR_EDGE, EDGE = 0.25, 30_000
# Without a DEM, a quarter of the stations may have this relief, in m: it attracts with 5 mGal.
MOST_RELIEF = 45.0
SAMPLED_SITES, REGION_STEPS = 200, 15


class Check(NamedTuple):
    name: str
    passed: bool
    text: str


def _check(name: str, passed: Any, finding: str, limit: str, cause: str) -> Check:
    text = f"{finding}; the limit is {limit}."
    return Check(name, bool(passed), text if passed else f"{text} {cause}")


@dataclass(frozen=True)
class _Checks:
    estimate: Estimate
    archive: Archive
    region: Region | None

    @cached_property
    def rows(self) -> Observations:
        return self.estimate.model.noise.applied(self.archive.used)

    @cached_property
    def sites(self) -> Sites:
        """Over the region, or else at some of the stations."""
        if (box := self.region) is None:
            return self.rows.sites[np.random.default_rng(0).permutation(len(self.rows))[:SAMPLED_SITES]]
        shares = (np.mgrid[:REGION_STEPS, :REGION_STEPS].reshape(2, -1) + 0.5) / REGION_STEPS
        lat, lon = box.south + shares[0] * (box.north - box.south), box.west + shares[1] * box.width
        return self.rows.frame.sites(Places(lat, lon, 0 * lat, 0 * lat))

    def held_out(self) -> Check | None:
        if (held := self.estimate.held_out) is None or not held["lat"].size:
            return None
        ratio = float(np.sqrt((held["misfit_over_sigma"] ** 2).mean()))
        finding = f"Values that were held out are missed by {ratio:.2f} times their σ"
        cause = (
            "So σ is too small. Look on the map for a district with wrong heights, or with unnamed surveys."
        )
        return _check("held_out", ratio < MOST_HELD_OUT, finding, f"{MOST_HELD_OUT:g}", cause)

    def long_waves(self) -> Check | None:
        model, field = self.estimate.model, self.estimate.restored
        last = min(model.ggm_degree, HANDOVER_DEGREE)
        low = taper(model.degrees, 0.7 * last, last)
        allowed = (model.stated_long_waves + model.assumed @ model["ggm_long_waves"].bands) * low**2
        if field.integral or not allowed.any():
            return None
        long = [(level, own) for level, own in field.filtered(low).levels if level.weights.any()]
        restored = np.std(sum(level.potential(own, self.sites) for level, own in long))
        chords = cdist(self.sites.direction, self.sites.direction)
        spread = np.sqrt(
            allowed.sum() - covariance_function(allowed[:last], chords.max() + 1e-6)(chords).mean()
        )
        finding = (
            f"The fit changes the global model below degree {last} by {100 * restored / MEAN_GRAVITY:.1f} cm, "
            f"where the model's errors predict {100 * spread / MEAN_GRAVITY:.1f} cm"
        )
        limit = f"{100 * MOST_LONG_WAVES * spread / MEAN_GRAVITY:.1f} cm"
        cause = "Either the model is poorer here than it states, or the gravity is. Compare with a run on a GOCE model."
        return _check("long_waves", restored < MOST_LONG_WAVES * spread, finding, limit, cause)

    def data_errors(self) -> Check | None:
        model, rows = self.estimate.model, self.rows
        if not rows.holds(*GRAVITY).any():
            return None
        smooth = np.sqrt(model.smooth_variances(rows)[rows.holds(*GRAVITY)].mean()) / MGAL
        size = np.hypot(smooth, model.sd_mgal("long_wave_error"))
        finding = f"The gravity is blamed for smooth errors of {size:.1f} mGal, which are not restored"
        cause = "That is much. Check that they are free-air values on the right datum, and that the DEM suits them."
        return _check("data_errors", size < MOST_COMMON_ERROR, finding, f"{MOST_COMMON_ERROR:g} mGal", cause)

    def noise(self) -> Check | None:
        """Surveys that are mixed under one name show as noise that is both large and uneven."""
        rows = self.rows.take(self.rows.holds(*GRAVITY))
        if not len(rows) or np.ptp(rows.survey) > 0 or rows.sigma.any():
            return None
        low, high = np.sqrt(np.quantile(rows.relative_variance, [0.05, 0.95]))
        size = np.sqrt(rows.noise.mean()) / MGAL
        finding = f"The one gravity survey has {size:.1f} mGal of noise, which varies by a factor of {high / low:.1f}"
        limit = f"{MOST_MIXED_NOISE:g} mGal together with a factor of {MOST_UNEVEN_NOISE:g}"
        cause = "It may be several surveys, whose errors σ can only guess at. Name them in a column `survey`."
        return _check(
            "noise", size < MOST_MIXED_NOISE or high / low < MOST_UNEVEN_NOISE, finding, limit, cause
        )

    def surveys(self) -> Check | None:
        own = self.rows.holds(name := self.rows.commonest)
        if name not in GRAVITY or np.ptp(self.rows.survey[own]) == 0:
            return None
        residuals = (self.archive.everything.value - self.estimate.fitted - self.estimate.bias)[: len(own)]
        found = survey_influence(
            self.rows.take(own), residuals[own], self.estimate.model, self.sites.direction
        )
        ratios = found["change"] / found["expected"].clip(lower=1e-9)
        worst = (ratios if ratios.max() >= MOST_INFLUENCE else found["change"]).idxmax()
        members = self.archive.rows.iloc[np.flatnonzero(self.rows.survey == worst)]
        survey, files = members["survey_name"].iloc[0], files_of(self.archive.datasets, members)
        label = " of ".join(filter(None, [survey and f"the survey {survey}", files]))
        change, expected = 100 * found.loc[worst]
        finding = f"Without {label or 'one survey'}, ζ moves by {change:.1f} cm, where {expected:.1f} cm is expected"
        limit = f"{MOST_INFLUENCE * expected:.1f} cm"
        cause = "It disagrees with the other surveys. Check its datum and its heights, or leave it out."
        return _check("surveys", ratios.max() < MOST_INFLUENCE, finding, limit, cause)

    def edge(self) -> Check | None:
        if self.region is None:
            return None
        axes = self.sites.axes[len(self.sites) // 2, :2].T
        sides = ConvexHull(self.rows.sites.xyz @ axes, qhull_options="QJ").equations
        beyond = self.sites.xyz @ axes @ sides[:, :2].T + sides[:, 2]
        is_near = beyond.max(axis=1) > -EDGE
        outward = sides[beyond.argmax(axis=1)[is_near], :2]
        quarters = np.round(np.arctan2(*outward.T) / (np.pi / 2)).astype(int) % 4
        names = " and ".join(np.array(["north", "east", "south", "west"])[np.unique(quarters)])
        where = f", in the {names}" * bool(is_near.any())
        finding = (
            f"{is_near.mean():.0%} of the region has less than {EDGE // 1000} km of data around it{where}"
        )
        cause = "There ζ lacks the gravity outside, as its σ shows. Add data around the region, or make it smaller."
        return _check("edge", is_near.mean() <= MOST_NEAR_EDGE, finding, f"{MOST_NEAR_EDGE:.0%}", cause)

    def terrain(self) -> Check | None:
        is_bare = np.isnan(self.archive.column("dem_height")[: len(self.rows)]) & (self.rows.relief > 0)
        if is_bare.mean() < 0.5:
            return None
        relief = np.quantile(self.rows.relief[is_bare], 0.75)
        finding = f"There is no DEM, and around a quarter of the stations the heights vary by {relief:.0f} m or more"
        cause = "Such relief needs a DEM: stations in valleys read as a low, and ζ lacks the mountains. Add [terrain]."
        return _check("terrain", relief < MOST_RELIEF, finding, f"{MOST_RELIEF:g} m", cause)

    def dem_shift(self) -> Check | None:
        if (shift := self.archive.dem_shift) is None:
            return None
        if not shift.length:
            return Check(
                "dem_shift",
                True,
                f"No shift of the DEM explains the stations' misfit to it; the limit is {LEAST_EXPLAINED:.0%}.",
            )
        ways = (shift.east, "east", "west"), (shift.north, "north", "south")
        where = " and ".join(f"{abs(round(size, -1)):,.0f} m {names[size < 0]}" for size, *names in ways)
        finding = f"The DEM lies about {where} of the stations, which explains {shift.explained:.0%} of their misfit"
        cause = (
            "σ allows for it. Check whether the DEM's coordinates are those of its cells' corners or centres, "
            "and the datum of both."
        )
        return _check("dem_shift", False, finding, f"{LEAST_EXPLAINED:.0%}", cause)


def verdict(estimate: Estimate, archive: Archive, region: Region | None) -> dict[str, Any]:
    """As summary.json has it. Each check that fails is also a warning."""
    own = _Checks(estimate, archive, region)
    makers = own.held_out, own.long_waves, own.data_errors, own.noise, own.surveys, own.edge, own.terrain
    checks = [check for make in (*makers, own.dem_shift) if (check := make())]
    failed = [each for each in checks if not each.passed]
    for each in failed:
        log.warning("%s", each.text)
    text = f"The result is in doubt: it fails {len(failed)} of its" if failed else "The result passes its"
    text += f" {len(checks)} checks, which use no GNSS/levelling."
    return {"passed": not failed, "text": text, "checks": [each._asdict() for each in checks]}

"""A fit that takes up an earlier one: unchanged rows keep their verdicts, and old parameters their values."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from rbfgeoid.fields.field import Field
from rbfgeoid.inference.sameness import EarlierData
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.model import Parameters
from rbfgeoid.model.noise import SurveyNoise
from rbfgeoid.model.residual import ResidualModel, Settled
from rbfgeoid.model.terms.smooth import SmoothErrors
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.surveys.screening import duplicates

# A single survey's smooth error, and those of several.
_SURVEY_ERRORS = ("smooth_error", "survey_errors")


class Reuse(EarlierData):
    @classmethod
    def of(cls, field: Any) -> "Reuse":
        fit = field._parts[-1] if isinstance(field, Field) else None
        if not isinstance(fit, FittedField):
            raise InputError("reuse is no fitted field. Give what `fit` or `read_model` returned.")
        if fit._record is None:
            raise InputError(
                "reuse is a model of format version 1, which holds neither its parameters nor its screening. "
                "Run its project once more, and reuse that model.nc."
            )
        return cls(field, fit, fit._record)

    def marked(self, archive: Archive) -> Archive:
        """On the earlier fit's frame. Each row is marked as `is_unchanged`, and as `is_new` if it is to be screened."""
        self.check_removed(archive)
        old, is_unchanged = self.rows.reindex(archive.keys), self.unchanged(archive)
        is_judged = is_unchanged & (self.is_complete and archive.column("keep") == old["keep"].to_numpy())
        rows = archive.rows.assign(is_unchanged=is_unchanged, is_new=~is_judged)
        # A duplicate whose twin has gone or changed is one no more.
        if (was_twin := old["reason"].str.startswith("duplicate", na=False).to_numpy()).any():
            rows["is_new"] |= was_twin & (duplicates(rows) == "")
        return replace(archive, rows=rows, frame=self.fit.frame, origin=np.array(self.record.facts["origin"]))

    def judged(self, archive: Archive) -> Archive:
        """With the reasons and the noise as they were, for all rows that are not new."""
        old, is_new = self.rows.reindex(archive.keys), archive.column("is_new")
        reason, noise = (np.where(is_new, archive.column(name), old[name]) for name in ("reason", "noise"))
        return archive.judged(reason=reason, noise=noise)

    def _earlier(self, archive: Archive, name: str) -> np.ndarray:
        """The number that each survey or group had, or −1."""
        old = self.rows[name].reindex(archive.keys).where(archive.column("is_unchanged"))
        return old.groupby(archive.column(name)).first().fillna(-1).to_numpy(int)

    def _parameters(self, stage: str) -> dict[str, dict[str, Floats]]:
        """As they were "tuned", or as the handover "weighed" them."""
        stored = self.record.facts[stage].items()
        return {name: {key: np.array(each) for key, each in own.items()} for name, own in stored}

    def _smooth_errors(self, archive: Archive, name: str, term: SmoothErrors) -> SmoothErrors:
        """With the earlier length and variances; NaN where there were none."""
        facts, sizes = self.record.facts, np.full(len(term.log_variances), np.nan)
        names = (name, *_SURVEY_ERRORS) if name in _SURVEY_ERRORS else (name,)
        if (old := next((each for each in names if each in facts["lengths"]), None)) is None:
            return term.changed(log_variances=sizes)
        # A survey that was alone had its error weighed, and among others it keeps that size.
        stage = "weighed" if old != name and old in facts["weighed"] else "tuned"
        owners = np.append(facts["owners"][old], -1)[self._earlier(archive, "survey")]
        before = [owners[term.owner == each].max() for each in range(len(sizes))]
        sizes = np.append(self._parameters(stage)[old]["log_variances"], np.nan)[before]
        return term.with_length(archive.used, facts["lengths"][old]).changed(log_variances=sizes)

    def _noise(self, archive: Archive, noise: SurveyNoise) -> dict[str, Floats]:
        """Its earlier parameters, by today's numbers of the surveys and groups; NaN for new ones."""
        own = self._parameters("tuned").get("noise", {})
        if "log_variances" in own:
            own["log_variances"] = np.append(own["log_variances"], np.nan)[self._earlier(archive, "survey")]
        if "log_track_variances" in own:
            by_group = pd.DataFrame(own["log_track_variances"], self.record.facts["tracked_groups"])
            groups = self._earlier(archive, "group")[noise.tracks_of.argmax(axis=0)]
            own["log_track_variances"] = by_group.reindex(groups).to_numpy()
        return own

    def model(self, archive: Archive, fresh: ResidualModel) -> tuple[ResidualModel, Parameters]:
        """The model at the earlier parameters, and for each parameter whether it is new."""
        facts, terms, known = self.record.facts, dict(fresh.terms), self._parameters("tuned")
        if len(fresh.degrees) - 1 != (last := facts["last_degree"]):
            raise InputError(
                f"reuse has a spectrum to degree {last}. Give that run's priors, or leave reuse out."
            )
        for name, term in fresh.terms.items():
            if isinstance(term, SmoothErrors):
                terms[name] = self._smooth_errors(archive, name, term)
                known[name] = terms[name].parameters
        if isinstance(fresh.noise, SurveyNoise):
            known["noise"] = self._noise(archive, fresh.noise)

        def earlier(name: str, key: str, shape: tuple[int, ...]) -> Floats:
            found = known.get(name, {}).get(key)
            return found if found is not None and found.shape == shape else np.full(shape, np.nan)

        start = fresh.parameters
        old = {
            name: {key: earlier(name, key, np.shape(own[key])) for key in own} for name, own in start.items()
        }
        is_new, weighed = jax.tree.map(np.isnan, old), self._parameters("weighed")
        is_whole = all(
            name in weighed and not any(map(np.any, is_new[name].values())) for name in fresh.weighed
        )
        settled = Settled(weighed if is_whole else None, facts["gamma"], facts["alpha_ratio"])
        model = fresh.changed(terms=terms, settled=settled, roughness=self.fit.uncertainty.roughness)
        return model.at(jax.tree.map(np.where, is_new, start, old)), is_new

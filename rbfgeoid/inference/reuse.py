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


class Reuse(EarlierData):
    @classmethod
    def of(cls, field: Any) -> "Reuse":
        fit = field._parts[-1] if isinstance(field, Field) else None
        if not isinstance(fit, FittedField):
            raise InputError("reuse is no fitted field. Give what `fit` or `read_model` returned.")
        if fit.uncertainty is None:
            raise InputError(
                "reuse was fitted by hand, and has no parameters. Give what an estimator's `fit` returned."
            )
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

    @property
    def _facts(self) -> dict[str, Any]:
        """Format version 2 kept the handover's parameters apart, and had another name for a single survey's error."""
        facts = self.record.facts | {
            "tuned": self.record.facts["tuned"] | self.record.facts.get("weighed", {})
        }
        for key in ("tuned", "lengths", "owners"):
            facts[key] = {
                name.replace("smooth_error", "survey_errors"): own for name, own in facts[key].items()
            }
        return facts

    def _parameters(self) -> dict[str, dict[str, Floats]]:
        return {
            name: {key: np.array(each) for key, each in own.items()}
            for name, own in self._facts["tuned"].items()
        }

    def _smooth_errors(self, archive: Archive, name: str, term: SmoothErrors) -> SmoothErrors:
        """With the earlier length and variances; NaN where there were none."""
        facts, sizes = self._facts, np.full(len(term.log_variances), np.nan)
        if name not in facts["lengths"]:
            return term.changed(log_variances=sizes)
        owners = np.append(facts["owners"][name], -1)[self._earlier(archive, "survey")]
        before = [owners[term.owner == each].max() for each in range(len(sizes))]
        sizes = np.append(self._parameters()[name]["log_variances"], np.nan)[before]
        return term.with_length(archive.used, facts["lengths"][name]).changed(log_variances=sizes)

    def _noise(self, archive: Archive, noise: SurveyNoise) -> dict[str, Floats]:
        """Its earlier parameters, by today's numbers of the surveys and groups; NaN for new ones."""
        own = self._parameters().get("noise", {})
        if "log_variances" in own:
            own["log_variances"] = np.append(own["log_variances"], np.nan)[self._earlier(archive, "survey")]
        if "log_track_variances" in own:
            by_group = pd.DataFrame(own["log_track_variances"], self.record.facts["tracked_groups"])
            groups = self._earlier(archive, "group")[noise.tracks_of.argmax(axis=0)]
            own["log_track_variances"] = by_group.reindex(groups).to_numpy()
        return own

    def model(self, archive: Archive, fresh: ResidualModel) -> tuple[ResidualModel, Parameters]:
        """The model at the earlier parameters, and for each parameter whether it is new."""
        facts, terms, known = self.record.facts, dict(fresh.terms), self._parameters()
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
        # In format version 2, Stokes's integral kept the greatest long-wave error, whose parameter is infinite.
        is_new = jax.tree.map(lambda own: ~np.isfinite(own), old)
        # The errors that compete in the long waves are weighed together: all anew, if one of them is new.
        is_weighed = not any(map(np.any, jax.tree.leaves([is_new[name] for name in fresh.weighed])))
        is_new |= {
            name: jax.tree.map(lambda own: own | (not is_weighed), is_new[name]) for name in fresh.weighed
        }
        settled = Settled(is_weighed, facts["gamma"], facts["alpha_ratio"])
        model = fresh.changed(
            terms=terms,
            settled=settled,
            wider=facts.get("wider", {}) if is_weighed else {},
            roughness=self.fit.uncertainty.roughness,  # type: ignore[union-attr]
        )
        return model.at(jax.tree.map(np.where, is_new, start, old)), is_new

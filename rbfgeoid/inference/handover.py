"""Who is believed in the long waves: the global model or the gravity data."""

from itertools import chain, product
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from rbfgeoid.earth.reference import MGAL
from rbfgeoid.inference.columns import Marginal
from rbfgeoid.inference.covariance import Covariance, variances_of
from rbfgeoid.inference.tuning import added, expand_priors
from rbfgeoid.model.model import Parameters
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ABSENT, DATA_ERRORS, MODEL_ERRORS, ResidualModel
from rbfgeoid.support.regularization import Expansion, maximise_evidence

# The cases' log evidences need to be known to about this.
TOLERANCE = 0.1
# Of the values' variance. Where the noise is less, what the neighbours fail to tell would pass for a smooth error.
UNTOLD = 1e-3


def weigh_long_waves(covariance: Covariance, rows: Observations, model: ResidualModel) -> ResidualModel:
    """The model with the sizes of the errors that compete in the long waves. They change the columns' prior alone.

    The data may have such errors or not, and so may the global model. Those four cases are weighted by their evidence,
    so that what the data cannot decide is not decided by chance. The fit takes the mean of each error's sd together
    with the model's stated errors: beside an exact model, even an unlikely error would otherwise decide.
    Where altimetry contradicts the gravity, the dynamic topography may be the cause. So each case has its own.
    σ takes the mean variance, and also allows for a large error of the data, as far as they could be hiding one.
    """
    if not model.weighed:
        return model
    factors = covariance.factorised(
        rows.changed(noise=np.maximum(rows.noise, UNTOLD * covariance.layout.spread)), model
    )
    retuned = [*model.weighed, *model.sea]
    settled = [name for name in factors.columns.terms if name not in retuned]
    columns, gram = factors.columns.without(settled, factors.whitened()[0], factors.variances)

    def with_variances(found: dict[str, Any]) -> ResidualModel:
        terms = {name: model[name].with_variances(each + ABSENT) for name, each in found.items()}
        return model.changed(terms=model.terms | terms)

    without = with_variances({name: 0 * model[name].weights() for name in model.weighed})

    def marginal(own: ResidualModel) -> Marginal:
        return Marginal(columns, gram, np.concatenate(list(variances_of(own).values())))

    def expand(parameters: Parameters) -> Expansion:
        prior, jacobian = expand_priors(model, parameters)
        return added(prior, marginal(without.at(parameters)).expansion(jacobian))

    def best(case: tuple[list[str], ...]) -> tuple[Any, float]:
        if not (start := {name: model[name].parameters for name in chain(*case, model.sea)}):
            return without, marginal(without).log_density
        found, value = maximise_evidence(expand, start, tolerance=TOLERANCE)
        return without.at(found), value - sum(map(bool, case)) * model.odds_against_error

    kinds = [[name for name in each if name in model.weighed] for each in (DATA_ERRORS, MODEL_ERRORS)]
    with columns.fitting_threads():
        cases, evidences = zip(*map(best, product(*(([], each) for each in kinds if each))), strict=True)
    odds, stated = softmax(evidences), model.stated_long_waves @ model.to_anomaly / MGAL**2
    found = {name: np.array([each[name].weights() for each in cases]) for name in retuned}
    fitted = {
        name: np.maximum((odds @ np.sqrt(stated + found[name])) ** 2 - stated, ABSENT)
        for name in model.weighed
    }
    hidden = {name: model.hidden_variances.get(name, 0.0) for name in fitted}
    sea = {name: odds @ found[name] for name in model.sea}
    worse = with_variances(sea | {name: each + hidden[name] for name, each in fitted.items()})
    gain = marginal(worse).log_density - marginal(weighed := with_variances(sea | fitted)).log_density
    chance = expit(gain + logit(model.priors.hidden_chance))
    doubted = {
        name: np.maximum(odds @ found[name], each) + chance * hidden[name] for name, each in fitted.items()
    }
    return weighed.changed(
        wider={name: float(np.sqrt(doubted[name].sum() / each.sum())) for name, each in fitted.items()}
    )

"""Who is believed in the long waves: the global model or the gravity data."""

from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax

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
    σ takes the mean variance, and even odds for an error of the data. So it covers one that nothing could have shown.
    """
    if not model.weighed:
        return model
    factors = covariance.factorised(
        rows.changed(noise=np.maximum(rows.noise, UNTOLD * covariance.layout.spread)), model
    )
    settled = [name for name in factors.columns.terms if name not in model.weighed]
    columns, gram = factors.columns.without(settled, factors.whitened()[0], factors.variances)

    def with_variances(found: dict[str, Any]) -> ResidualModel:
        terms = {name: model[name].with_variances(each + ABSENT) for name, each in found.items()}
        return model.changed(terms=model.terms | terms)

    without = with_variances({name: 0 * model[name].weights() for name in model.weighed})

    def marginal(parameters: Parameters) -> Marginal:
        return Marginal(columns, gram, np.concatenate(list(variances_of(without.at(parameters)).values())))

    def expand(parameters: Parameters) -> Expansion:
        prior, jacobian = expand_priors(model, parameters)
        return added(prior, marginal(parameters).expansion(jacobian))

    def best(case: tuple[list[str], ...]) -> tuple[Any, float]:
        if not (start := {name: model[name].parameters for each in case for name in each}):
            return without, marginal({}).log_density
        found, value = maximise_evidence(expand, start, tolerance=TOLERANCE)
        return without.at(found), value

    kinds = [[name for name in each if name in model.weighed] for each in (DATA_ERRORS, MODEL_ERRORS)]
    cases = list(product(*([[], each] if each else [[]] for each in kinds)))
    with columns.fitting_threads():
        models, evidences = zip(*map(best, cases), strict=True)
    of_data, of_model = model.odds_against_error * np.array([list(map(bool, each)) for each in cases]).T
    odds, even = softmax(evidences - of_model - of_data), softmax(evidences - of_model)
    stated = model.stated_long_waves @ model.to_anomaly / MGAL**2
    found = {name: np.array([each[name].weights() for each in models]) for name in model.weighed}
    fitted = {
        name: np.maximum((odds @ np.sqrt(stated + each)) ** 2 - stated, ABSENT)
        for name, each in found.items()
    }
    doubted = {name: np.sum((even if name in DATA_ERRORS else odds) @ found[name]) for name in fitted}
    wider = {name: max(float(doubted[name] / each.sum()), 1.0) ** 0.5 for name, each in fitted.items()}
    return with_variances(fitted).changed(wider=wider)

"""What the data can resolve: how fine a grid, and which of several kernels."""

from dataclasses import dataclass

import numpy as np

from rbfgeoid.kernels.variances import degree_variances
from rbfgeoid.model.levels import FINE_MARGIN, WHOLE_SHARE
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, log
from rbfgeoid.support.grids import GRID_KINDS, first_in_squares, nodes_near

# The recoverable signal that may be left out, as a share of the noise and the signal beyond recovery.
TOLERATED_LOSS = 0.05
# A grid that is chosen here has at most so many nodes for each value, or so many in all.
MOST_NODES_PER_VALUE, FEWEST_NODES = 1.0, 10_000
# Clustered data need more, for their dense districts. They get so many for each value, up to so many in all.
CLUSTERED_NODES_PER_VALUE, MOST_CLUSTERED_NODES = 5.0, 35_000


@dataclass(frozen=True)
class Resolution:
    """The commonest quantity's view of the field, degree by degree.

    Attributes
    ----------
    response : turns potential degree variances into its own, at the height of its lower quartile.
    white : the variance of its noise and of the signal that its spacing cannot resolve.
    noise : the degree variances of that.
    bandwidth : the least that carries nearly all the signal which stands above the noise.
    """

    response: Floats
    white: float
    noise: Floats
    bandwidth: float

    @classmethod
    def of(cls, rows: Observations, model: ResidualModel) -> "Resolution":
        members, degrees = rows.holds(rows.commonest), model.degrees
        radius = np.quantile(rows.sites.radius[members], 0.25)
        response = degree_variances(np.ones_like(degrees), rows.commonest, model.sphere, radius)
        signal = model.short_waves * response
        white = 1 / np.mean(1 / rows.noise[members]) + signal[degrees > np.pi / model.spacing].sum()
        noise = white_noise(white * model.spacing**2, len(degrees))
        beyond = np.cumsum((signal**2 / (signal + noise))[::-1])
        needed = np.sum(beyond > TOLERATED_LOSS * white)
        return cls(response, white, noise, float(needed * 2 / (1 + WHOLE_SHARE)))


def white_noise(volume: float, count: int) -> Floats:
    """The degree variances of noise whose variance times each point's area, in steradians, is `volume`."""
    return volume * (2 * np.arange(count) + 1) / (4 * np.pi)


def with_closest(rows: Observations, model: ResidualModel, shapes: Floats, bandwidth: int) -> ResidualModel:
    """With the multiple of one of the shapes that best stands in for the signal below `bandwidth`.

    The measure is Whittle's likelihood.
    """
    view = Resolution.of(rows, model)
    signal = model["signal"].degree_variances
    beyond = model.degrees >= bandwidth
    shapes = shapes * ((model.degrees > model.ggm_degree) & ~beyond)
    if not len(shapes := shapes[shapes @ view.response > 0]):
        raise InputError("spectrum has no power above the global model's last degree. Give higher degrees.")
    seen = signal * ~beyond * view.response
    shapes = shapes * (seen.sum() / (shapes @ view.response))[:, None]

    def cost(candidate: Floats) -> float:
        modelled = candidate * view.response + view.noise
        return float((2 * model.degrees + 1) @ ((seen + view.noise) / modelled + np.log(modelled)))

    best = min((shape * factor for shape in shapes for factor in np.geomspace(1e-2, 1e6, 65)), key=cost)
    return model.with_signal(best + signal * beyond)


def count_nodes(directions: Floats, gamma: int, grid: str = "reuter", margin: int = FINE_MARGIN) -> int:
    """From a coarser grid where there are very many, so that no estimate takes long."""
    sample, factor = directions[first_in_squares(directions, np.pi / gamma)], max(gamma // 8000, 1)
    lattice = grid if grid in GRID_KINDS else "reuter"
    return factor**2 * len(nodes_near(lattice, gamma // factor, sample, margin * np.pi / gamma)[0])


def lowest_gamma(ggm_degree: int, highest: int) -> int:
    return int(min(1.5 * ggm_degree + 100, highest))


def affordable_gamma(directions: Floats, gamma: int, grid: str) -> int:
    """This one, or less where it would make too many nodes for so many values."""
    clustered = min(CLUSTERED_NODES_PER_VALUE * len(directions), MOST_CLUSTERED_NODES)
    most = int(max(FEWEST_NODES, MOST_NODES_PER_VALUE * len(directions), clustered))
    while (count := count_nodes(directions, gamma, grid)) > most:
        gamma = int(gamma * 0.99 * np.sqrt(most / count))
    return gamma


def choose_gamma(rows: Observations, model: ResidualModel, grid: str) -> int:
    highest, needed = len(model.degrees) - 1, Resolution.of(rows, model).bandwidth
    wanted = int(np.clip(needed, lowest_gamma(model.ggm_degree, highest), highest))
    if (gamma := affordable_gamma(rows.sites.direction, wanted, grid)) < wanted / 2:
        log.warning("The data could use γ = %d; %d keeps the nodes few enough.", wanted, gamma)
    return gamma

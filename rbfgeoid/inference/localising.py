"""What the tuning cannot see, since it changes from place to place: the roughness, the noise, and its heavy tails."""

from itertools import chain

import numpy as np
from scipy.special import betaln

from rbfgeoid.inference.tiles import LocalCovariances, Tile, tiles
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.roughness import Factors, Roughness
from rbfgeoid.support.compute import Floats, in_threads, on_one_core
from rbfgeoid.support.grids import first_in_squares
from rbfgeoid.support.regularization import dense

# The rows that belong to a tile, and all that it has: for the short waves, and for the medium ones.
SHORT_TILE, MEDIUM_TILE = (64, 128), (12, 64)
# The medium waves are seen by one row of each survey in each square of so many metres.
MEDIUM_SQUARE = 6000.0
# So many tiles tell how much the factors vary; and more than so many are worth a second thread.
SAMPLED_TILES, MANY_TILES = 100, 300
SCORING_STEPS, LONGEST_STEP = 4, 1.5
# Student's degrees of freedom that are tried. The last is as good as Gaussian.
FREEDOMS = (3, 4, 6, 10, 20, 1000)
MEDIUM, SHORT, WHITE = range(3)


def _scored(shares: Floats, rest: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The log evidence's gradient and Fisher's information by the log of each share; and the standardised residuals."""
    inverse = dense.inverse(dense.cholesky((shares.sum(axis=0) + rest).T, 0.0))
    weighted, products = inverse @ values, np.empty_like(shares)
    np.matmul(inverse, shares[:WHITE], out=products[:WHITE])
    np.multiply(inverse, shares[WHITE].diagonal(), out=products[WHITE])
    gradient = (shares @ weighted @ weighted - np.trace(products, axis1=1, axis2=2)) / 2
    information = products.reshape(len(shares), -1) @ products.mT.reshape(len(shares), -1).T / 2
    return gradient, information, weighted / np.sqrt(np.diag(inverse))


def _in_tiles(
    covariances: LocalCovariances, rows: Observations, found: list[Tile], widest: Floats
) -> tuple[list[Factors], Floats]:
    """Those of the medium waves, the short ones and the white noise; and each row's standardised residual."""

    def parts_of(tile: Tile) -> tuple[Floats, Floats, Floats]:
        *shares, rest = covariances(own := rows.take(tile.members))
        return np.array(shares), rest, own.value

    sampled = [_scored(*parts_of(each)) for each in found[:: len(found) // SAMPLED_TILES + 1]]
    moments = [(gradient**2, np.diag(matrix), np.diag(matrix) ** 2) for gradient, matrix, _ in sampled]
    # A log factor with the variance v gives its gradient the variance I + I²v. So an even field stays even.
    squares, expected, slope = np.sum(moments, axis=0)
    prior = np.clip((squares - expected) / np.maximum(slope, 1e-300), 1e-9, np.maximum(widest**2, 1e-9))

    def in_turn(part: Indices) -> list[tuple[Floats, Floats]]:
        """Tiles follow their neighbours, so each starts from the last one's factors."""
        logs, solved = np.zeros(3), []
        for tile in (found[at] for at in part):
            shares, rest, values = parts_of(tile)
            for _ in range(SCORING_STEPS):
                gradient, information, residuals = _scored(np.exp(logs)[:, None, None] * shares, rest, values)
                step = np.linalg.solve(information + np.diag(1 / prior), gradient - logs / prior)
                logs = logs + np.clip(step, -LONGEST_STEP, LONGEST_STEP)
                if np.abs(step).max() < 0.2:
                    break
            solved.append((logs, residuals[: tile.own]))
        return solved

    # On such small matrices, more threads would spend their time in passing the interpreter's lock.
    parts = np.array_split(np.arange(len(found)), 2 if len(found) > MANY_TILES else 1)
    solved = in_threads(in_turn, parts, "Roughness")
    logs, residuals = zip(*chain(*solved), strict=True)
    standardised = np.zeros(len(rows))
    standardised[np.concatenate([each.members[: each.own] for each in found])] = np.concatenate(residuals)
    centres, radii = np.array([each.centre for each in found]), np.array([each.radius for each in found])
    return [Factors(centres, radii, own) for own in np.transpose(logs).copy()], standardised


def student_factors(residuals: Floats) -> Floats:
    """On each row's noise variance, from the Student's t that fits these standardised residuals best."""
    squares, found = residuals**2 + 1e-12, []
    for freedom in FREEDOMS:
        scale = float(squares.mean())
        for _ in range(10):
            scale = float(np.mean(squares * (freedom + 1) / (freedom + squares / scale)))
        density = -(freedom + 1) / 2 * np.log1p(squares / freedom / scale).mean()
        density -= np.log(freedom * scale) / 2 + betaln(freedom / 2, 0.5)
        found.append((density, (freedom * scale + squares) / (freedom + 1) / squares.mean()))
    return max(found, key=lambda each: each[0])[1]


@on_one_core()
def local_factors(archive: Archive, model: ResidualModel, has_tails: bool) -> tuple[Floats, Roughness]:
    """The factor on each row's noise variance, and the roughness that the commonest quantity shows."""
    every, priors = model.noise.applied(archive.used), model.priors
    widest, factors = (
        np.array([priors.roughness_sd, priors.roughness_sd, priors.local_noise_sd]),
        np.ones(len(every)),
    )
    roughness = Roughness()
    for name in every.kinds:
        rows = every.take(is_own := every.holds(name))
        if len(rows) < SHORT_TILE[1]:
            continue
        covariances, directions = LocalCovariances.of(model, rows), rows.sites.direction
        found, residuals = _in_tiles(
            covariances, rows, tiles(rows, np.arange(len(rows)), *SHORT_TILE), widest
        )
        tails = student_factors(residuals) if has_tails else 1.0
        is_kept = archive.column("keep")[: len(every)][is_own]
        factors[is_own] = found[WHITE].at(directions) * np.where(is_kept, 1, tails)
        if name == every.commonest:
            rows = rows.changed(noise=rows.noise * factors[is_own])
            thinned = tiles(rows, first_in_squares(rows.plane, MEDIUM_SQUARE, rows.survey), *MEDIUM_TILE)
            roughness = Roughness(_in_tiles(covariances, rows, thinned, widest)[0][MEDIUM], found[SHORT])
    return np.append(factors, np.ones(len(archive.rows) - len(every))), roughness

"""Closed loops of the hybrid surface: its error over its σ, pooled over draws, mostly where its assumptions fail."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

import rbfgeoid as rg
from experiments.tables import Table, parse_arguments
from rbfgeoid.earth.lattice import Lattice, labelled_grid
from rbfgeoid.heights.corrector.components import estimate_variances
from rbfgeoid.heights.corrector.hypotheses import MeanSurface
from rbfgeoid.heights.corrector.patches import Patchwork
from rbfgeoid.heights.corrector.terms import Benchmarks, KnownTerms, Sites
from rbfgeoid.support.compute import Floats, slices
from rbfgeoid.workflow.griderrors import errors_by_sigma

HYBRIDS = Table("hybrids", ("Loop",))
WAVES, CHECKS, BLUNDER = 300, 2000, 0.25
# Degrees of latitude and longitude to a km, about the middle of the country.
MIDDLE, DEGREES = np.array([45, 10]), np.array([1 / 111.2, 1 / 78.6])


@dataclass(frozen=True)
class Country:
    """A square of `side` km, whose datum has an offset, a tilt of 1 mm/km, and 5 cm of waves.

    signal : "markov", of 32 km, as the fit assumes; "rough", with a variance that grows with the wavelength from 10 to
        2,000 km; "smooth", of waves from 100 to 400 km alone; or "none".
    layout : "even"; "roads", in lines with a hole between them; or "town", within a tenth of the side.
    noise : "normal", of 1.5 cm; "heavy", Student's with four degrees of freedom; or "uneven", 0.7 cm in the west and
        3 cm in the east.
    blunders : the share of the points that are 25 cm wrong.
    """

    count: int
    side: float
    signal: str = "markov"
    layout: str = "even"
    noise: str = "normal"
    blunders: float = 0.0
    nodes: int = 101

    def datum(self, random: np.random.Generator) -> Callable[[Floats], Floats]:
        """At (places, 2) km."""
        spread = (np.arange(WAVES) + random.uniform(size=WAVES)) / WAVES
        lengths = {
            "markov": 2 * np.pi * 32 / np.sqrt(spread ** (-2 / 3) - 1),
            "rough": 10 * 200**spread,
        }.get(self.signal, 100 * 4**spread)
        sizes = np.sqrt(lengths) if self.signal == "rough" else np.ones(WAVES)
        sizes *= 0.05 * np.sqrt(2 / np.sum(sizes**2)) * (self.signal != "none")
        azimuths, phases = random.uniform(0, 2 * np.pi, (2, WAVES))
        waves, tilt = 2 * np.pi / lengths * [np.cos(azimuths), np.sin(azimuths)], random.normal(0, 1e-3, 2)

        def at(km: Floats) -> Floats:
            bends = [np.cos(km[part] @ waves + phases) @ sizes for part in slices(len(km), 4096)]
            return 0.4 + km @ tilt + np.concatenate(bends)

        return at

    def places(self, random: np.random.Generator) -> Floats:
        places = random.uniform(-0.5, 0.5, (self.count, 2))
        if self.layout == "roads":
            lines = np.array([-0.48, -0.4, -0.3, -0.2, 0.2, 0.3, 0.4, 0.48])
            across = random.integers(2, size=self.count)
            places[np.arange(self.count), across] = random.choice(lines, self.count)
        return self.side * places * (0.1 if self.layout == "town" else 1)

    def drawn(self, seed: int) -> "Draw":
        random = np.random.default_rng(seed)
        datum, km = self.datum(random), self.places(random)
        noise = (
            random.standard_t(4, self.count) / 2**0.5
            if self.noise == "heavy"
            else random.normal(size=len(km))
        )
        noise *= np.where(km[:, 1] < 0, 0.007, 0.03) if self.noise == "uneven" else 0.015
        is_wrong = np.arange(self.count) < self.blunders * self.count
        noise += BLUNDER * is_wrong * random.choice([-1, 1], self.count)
        lat, lon = (MIDDLE + km * DEGREES).T
        columns = {"id": np.arange(self.count), "lat": lat, "lon": lon, "zeta": 48 + datum(km) + noise}
        axes = MIDDLE + self.side * np.linspace(-0.5, 0.5, self.nodes)[:, None] * DEGREES
        checks = self.side * random.uniform(-0.5, 0.5, (CHECKS, 2))
        return Draw(
            labelled_grid(*axes.T, np.full((self.nodes, self.nodes), 48.0), kind="quasigeoid"),
            xr.Dataset({name: ("point", each) for name, each in columns.items()}),
            is_wrong,
            (MIDDLE + checks * DEGREES).T,
            48 + datum(checks),
        )


@dataclass(frozen=True)
class Draw:
    """`true` is the datum at the (2, checks) latitudes and longitudes of `checks`, which lie between the nodes."""

    grid: xr.DataArray
    points: xr.Dataset
    is_wrong: np.ndarray
    checks: Floats
    true: Floats

    def errors(self, hybrid: xr.DataArray) -> Floats:
        """(2, checks) the error and σ, interpolated as a surveyor's program does."""
        values, sigma = (Lattice.of(each).bilinear(*self.checks) for each in (hybrid, hybrid["sigma"]))
        return np.array([values - self.true, sigma])


def terms_of(draw: Draw) -> tuple[Benchmarks, KnownTerms]:
    """For a tilt, and a grid without errors."""
    lat, lon, zeta = (draw.points[name].to_numpy() for name in ("lat", "lon", "zeta"))
    points = Benchmarks(lat, lon, zeta - 48, np.zeros(len(lat)))
    return points, KnownTerms("tilt", 100, errors_by_sigma(draw.grid, Lattice.of(draw.grid)), points)


def dense_and_patches(draw: Draw) -> tuple[Callable[[], Floats], Callable[[], Floats]]:
    """Both methods, whatever the number of points. Each gives the corrector and σ at the checks."""
    (points, known), checks = terms_of(draw), Sites(*draw.checks)
    return (
        lambda: MeanSurface(points, known).at(checks),
        lambda: Patchwork(points, known, estimate_variances(points, known)).at(checks),
    )


def pooled(country: Country, draws: int, **options: object) -> dict[str, float]:
    errors, held_out, missed, false = [], [], 0, 0
    for draw in map(country.drawn, range(draws)):
        found = rg.fit_hybrid(draw.grid, draw.points, **options)
        errors.append(draw.errors(found.grid))
        held_out.append(found.summary["leave_one_out_over_sigma"])
        is_suspect = found.points["suspect"].to_numpy() == 1
        missed, false = (
            missed + np.sum(draw.is_wrong & ~is_suspect),
            false + np.sum(is_suspect & ~draw.is_wrong),
        )
    error, sigma = np.hstack(errors)
    return {
        "error_mm": 1000 * rms(error),
        "over_sigma": rms(error / sigma),
        "within_two_sigma": np.mean(np.abs(error) < 2 * sigma),
        "held_out_over_sigma": rms(np.array(held_out)),
        "missed_blunders": missed,
        "sound_suspects": false,
    }


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


# Each with its number of draws. Where all errors of a draw go together, it takes more.
LOOPS = {
    "as assumed": (Country(2000, 400), 4),
    "no signal": (Country(2000, 400, "none"), 4),
    "smooth waves, heavy tails": (Country(2000, 400, "smooth", noise="heavy"), 4),
    "rough, uneven noise, blunders": (Country(2000, 400, "rough", noise="uneven", blunders=0.01), 4),
    "rough, on roads": (Country(2000, 400, "rough", "roads"), 4),
    "in one town": (Country(800, 200, "rough", "town", nodes=41), 12),
    "three points": (Country(3, 100, "rough", nodes=21), 60),
}


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.hybrids", description=__doc__)
    arguments = parse_arguments(parser, words, quick="one draw of each")
    rows = {}
    for name, (country, draws) in LOOPS.items():
        found = pooled(country, 1 if arguments.quick else draws)
        print(f"{name}:", ", ".join(f"{key} {each:.3g}" for key, each in found.items()), flush=True)
        rows[name.capitalize(),] = {"Error over σ": f"{found['over_sigma']:.2f}"}
    HYBRIDS.publish(rows, arguments.docs)


if __name__ == "__main__":
    main()

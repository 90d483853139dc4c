"""What a fit makes of one archive, and the same pooled over draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import rbfgeoid as rg
from experiments.archives.archive import Case
from rbfgeoid.earth.reference import MGAL

THIRDS = ("smooth", "rough")
# Differences count from these points in the eastern third, in shares of the tested square's half side.
BASES = [(x, y) for x in (0.5, 0.85) for y in (-0.7, 0, 0.7)]


def _rms(values: NDArray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def scored(case: Case, fit: Any, known: rg.Field | None = None) -> dict[str, float]:
    """Errors of ζ are sds in mm. A name with "/σ" is an rms of error over σ, in the western or the eastern third."""
    tested, places = case.tested, fit._place(case.tested[["lat", "lon", "height"]], False)
    gamma = fit.reference.normal_gravity(places.lat, places.normal)

    def values(field: Any) -> NDArray:
        potential, _, _, up = field._disturbing(places).T
        return np.array([potential / gamma, -(up + 2 * potential / 6371e3) / MGAL])

    truth = np.array([tested["zeta"], tested["anomaly"]])
    whole = known + fit if known else fit
    zeta, gravity = values(whole) - truth
    sigmas = np.sqrt(whole._variances(places, ["zeta", "anomaly"]).sum(axis=1)) / [[1], [MGAL]]
    found = {"fit": 1e3 * zeta.std(), "no fit": 1e3 * ((values(known) if known else 0) - truth)[0].std()}
    found |= {"limit": 1e3 * float((tested["limit"] - tested["zeta"]).std())} if "limit" in tested else {}
    east, north = tested["east"].to_numpy(), tested["north"].to_numpy()

    def differences(x: float, y: float) -> NDArray:
        base = int(np.argmin(np.hypot(east - x * east.max(), north - y * north.max())))
        apart = np.abs(np.hypot(east - east[base], north - north[base]) - 50) < 12
        return (zeta - zeta[base])[apart] / np.sqrt(whole._variances(places, ["zeta"], base)[0].sum(axis=0))[
            apart
        ]

    for third, side in zip(THIRDS, (-1, 1), strict=True):
        own = side * east > east.max() / 3
        found[f"ζ/σ {third}"], found[f"gravity/σ {third}"] = (
            _rms(each[own]) for each in np.array([zeta, gravity]) / sigmas
        )
        found[f"50 km/σ {third}"] = _rms(np.hstack([differences(side * x, y) for x, y in BASES]))
    found["beyond 2σ"] = float(_rms(zeta / sigmas[0]) > 2)
    found["warned"] = float(not fit.report.choices.get("verdict", {"passed": True})["passed"])
    is_rejected = fit.report.observations[0]["reason"].to_numpy() != ""
    found["good rejected"] = float(is_rejected[~case.is_wrong].mean())
    if case.is_wrong.any():
        found["stretch found"] = float(is_rejected[case.is_wrong].mean() > 0.8)
    if count := len(case.bullseyes):
        found["bullseyes corrected"] = float(
            1 + gravity[-count:] @ case.bullseyes / np.sum(case.bullseyes**2)
        )
    return found


def pooled(draws: Sequence[dict[str, float]]) -> dict[str, float]:
    """Errors and their ratios to σ are pooled as an rms, and shares as a mean."""
    shares = ("beyond 2σ", "warned", "good rejected", "stretch found", "bullseyes corrected")
    columns = {name: np.array([each[name] for each in draws]) for name in draws[0]}
    return {name: float(own.mean()) if name in shares else _rms(own) for name, own in columns.items()}

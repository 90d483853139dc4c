"""The report of a gravity network."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbfgeoid.earth.region import Region, near_longitude
from rbfgeoid.gravimetry.network import Network
from rbfgeoid.report.html import Part, write_brief
from rbfgeoid.report.panels import finish, map_panels
from rbfgeoid.report.style import CATEGORIES, WIDTH

MICROGAL = 1000
MOST_ROWS, MOST_TIES, MOST_PANELS, COLUMNS = 200, 5000, 12, 3
FAULT_COLOUR = CATEGORIES[1]


def write_network_report(
    path: Path,
    name: str,
    network: Network,
    places: pd.DataFrame,
    readings: pd.DataFrame,
    warnings: Sequence[str],
) -> None:
    uses, faults = readings["use"].value_counts(), fault_table(network)
    parts: list[Part] = [
        f"Stations: {len(network.stations):,}. Loops: {len(network.loops):,}. Setups: {len(network.setups):,}. "
        f"Of {len(readings):,} readings, {uses.get('stray', 0):,} stray from their setups and "
        f"{uses.get('resting', 0):,} lie within long stays; these are not used. Gravity is zero-tide, at the marks.",
        *_map(network, places),
        "Each meter's readings are multiplied by its scale. One that the network does not determine is held at 1, "
        "and its error is then not part of sigma. Wander is how far the meter's zero strays from a straight drift.",
        _meter_table(network),
        "The known stations count with their sigmas. A residual is the given value less the adjusted one.",
        _known_table(network).head(MOST_ROWS),
    ]
    if faults.empty:
        parts.append("No blunder or tare was found. A station that was read only once cannot show a blunder.")
    else:
        parts += [
            "A blunder is a wrong setup, and a tare is a jump of the meter just before one. A fault with one place is "
            "left out. Where it has several, each is given the variance that the fault may bring it.",
            faults.head(MOST_ROWS),
        ]
    parts += [
        "The dots are each setup's value less its station's gravity, and the line is the meter's zero. "
        f"Rings mark faults. Of many loops, the {MOST_PANELS} with the greatest faults and residuals are drawn.",
        ("drift", _drifts(network)),
        ("residuals", _residuals(network)),
        f"Each table shows up to {MOST_ROWS} rows. The table of readings has every residual and fault.",
        _loop_table(network).head(MOST_ROWS),
    ]
    write_brief(path.parent, f"Gravity network of {name}", parts, warnings, path.name)


def fault_table(network: Network) -> pd.DataFrame:
    faults = network.faults
    at = network.setups.reindex(faults["item"].where(faults["kind"] != "known value")).set_axis(faults.index)
    lines = at["file"].map(lambda file: Path(file).name, "ignore").astype(str) + at["line"].map(
        ", line {:.0f}".format
    )
    return pd.DataFrame(
        {
            "Fault": faults["fault"],
            "Kind": faults["kind"].astype(str),
            "Station": at["id"]
            .fillna(faults["item"].map(dict(enumerate(network.stations.index))))
            .astype(str),
            "Reading": lines.where(at["line"].notna()),
            "Size, mGal": faults["size"].map("{:.3f}".format),
            "Chance, %": (100 * faults["chance"]).round(),
        }
    )


def _microgal(values: pd.Series) -> pd.Series:
    return (MICROGAL * values).round(1) + 0.0


def _meter_table(network: Network) -> pd.DataFrame:
    meters = network.meters
    columns = {
        "Scale": meters["scale"].map("{:.6f}".format),
        "Its sigma": meters["scale_sigma"].map("{:.6f}".format).replace("nan", "held"),
        "Noise of a setup, µGal": _microgal(meters["setup"]),
        "Wander in an hour, µGal": _microgal(meters["step"]),
    }
    return pd.DataFrame(columns).reset_index(names="Meter")


def _known_table(network: Network) -> pd.DataFrame:
    known = network.stations.dropna(subset="residual").sort_values("residual", key=abs, ascending=False)
    columns = {"Adjusted, mGal": known["g"].map("{:.4f}".format), "Sigma, µGal": _microgal(known["sigma"])}
    return pd.DataFrame(columns | {"Residual, µGal": _microgal(known["residual"])}).reset_index(
        names="Known station"
    )


def _loop_table(network: Network) -> pd.DataFrame:
    loops = network.setups.groupby("loop")
    columns = {
        "Loop": _loop_names(network),
        "Meter": loops["meter"].first(),
        "Start, UTC": loops["time"].first().dt.strftime("%Y-%m-%d %H:%M"),
        "Hours": loops["hours"].last().round(1),
        "Setups": loops.size(),
        "Drift, µGal/h": _microgal(network.loops["drift"]),
        "Its sigma": _microgal(network.loops["drift_sigma"]),
    }
    return pd.DataFrame(columns)


def _loop_names(network: Network) -> pd.Series:
    labels = network.setups.groupby("loop")["label"].first()
    return (labels.index.to_series() + 1).astype(str) + (" (" + labels + ")").where(labels != "", "")


def _is_faulty(network: Network, kinds: Sequence[str]) -> np.ndarray:
    return network.setups.index.isin(network.faults["item"][network.faults["kind"].isin(kinds)])


def _map(network: Network, places: pd.DataFrame) -> list[Part]:
    stations = network.stations.join(places[["lat", "lon"]])
    if (placed := stations.dropna(subset=["lat", "lon"])).empty:
        return ["There is no map, since no station has a position."]
    stations["lon"] = near_longitude(stations["lon"].to_numpy(), placed["lon"].iloc[0])
    (west, south), (east, north) = stations[["lon", "lat"]].agg(["min", "max"]).to_numpy()
    rim = 0.06 * max(east - west, north - south, 1e-3)
    region = Region(
        max(south - rim, -90), min(north + rim, 90), west - rim, min(east + rim, west - rim + 179)
    )
    figure, panels = map_panels(2, region, 2)
    visits = stations.index.get_indexer(network.setups["id"])
    pairs = np.sort([visits[:-1], visits[1:]], axis=0).T[network.setups["loop"].diff()[1:] == 0]
    ties = stations[["lon", "lat"]].to_numpy()[np.unique(pairs, axis=0)]
    ties = ties if len(ties) <= MOST_TIES else ties[:0]
    size, known = np.clip(4000 / len(stations), 2, 50), stations.dropna(subset="residual")
    layers = {
        "Gravity": (stations["g"], "mGal", "viridis"),
        "Sigma": (MICROGAL * stations["sigma"], "µGal", "plasma"),
    }
    for axes, (title, (values, unit, colours)) in zip(panels, layers.items(), strict=True):
        axes.add_collection(LineCollection(list(ties), colors="0.75", linewidths=0.6, zorder=0))
        dots = axes.scatter(stations["lon"], stations["lat"], size, values, cmap=colours, linewidths=0)
        axes.scatter(known["lon"], known["lat"], 4 * size, "none", marker="^", edgecolors="black")
        axes.set(xlim=(west - rim, east + rim), ylim=(region.south, region.north))
        finish(axes, dots, title, unit)
    return [
        "Triangles mark the known stations" + ", and lines the ties" * bool(len(ties)) + ".",
        ("map", figure),
    ]


def _drifts(network: Network) -> Figure:
    setups = network.setups.assign(is_faulty=_is_faulty(network, ["blunder", "tare"]))
    worst = setups.assign(size=setups["residual"].abs()).groupby("loop")[["is_faulty", "size"]].max()
    shown = worst.sort_values(["is_faulty", "size"]).index[-MOST_PANELS:].sort_values()
    columns = min(len(shown), COLUMNS)
    figure = Figure(figsize=(WIDTH, 0.6 + 2.3 * (rows := -(-len(shown) // columns))), layout="constrained")
    names = _loop_names(network)
    for place, loop in enumerate(shown, 1):
        axes, own = figure.add_subplot(rows, columns, place), setups[setups["loop"] == loop]
        hours, values, is_faulty = own["hours"], MICROGAL * (own["zero"] + own["residual"]), own["is_faulty"]
        axes.plot(hours, MICROGAL * own["zero"], color="0.4", linewidth=1)
        axes.scatter(hours, values, 14, CATEGORIES[0], zorder=2)
        axes.scatter(hours[is_faulty], values[is_faulty], 90, "none", edgecolors=FAULT_COLOUR)
        title = f"Loop {names[loop][:20]}, {own['meter'].iloc[0][:14]}, {own['time'].iloc[0]:%Y-%m-%d}"
        axes.set_title(title, fontsize=10, parse_math=False)
    figure.supxlabel("Hours since the loop began", fontsize=10)
    figure.supylabel("Drift, µGal", fontsize=10)
    return figure


def _residuals(network: Network) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.2), layout="constrained")
    panels: Sequence[Axes] = figure.subplots(1, 2, width_ratios=(4, 1), sharey=True)
    residuals = MICROGAL * network.setups["residual"][~_is_faulty(network, ["blunder"])].round(7)
    panels[0].scatter(
        residuals.index + 1, residuals, np.clip(3000 / len(network.setups), 1, 14), CATEGORIES[0]
    )
    panels[0].axhline(0, color="0.3", linewidth=0.6)
    panels[0].set(xlabel="Setup, without the blunders", ylabel="Residual, µGal")
    panels[1].hist(residuals, "sturges", orientation="horizontal", color=CATEGORIES[0], edgecolor="white")
    panels[1].set(xlabel="Setups")
    for axes in panels:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure

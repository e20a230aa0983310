"""The screening report's map and curve."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from vttsi_pipeline.earth import METRES_PER_DEGREE
from vttsi_pipeline.reports.pictures import BLACK, BLUE, GREY, ORANGE, RED, small_plot, to_png

_INCHES = np.array([8.0, 6.0])
_LEAST_KM = 0.5
_LABEL_INCHES = 0.2
_FEW_SITES = 200
_FAR = 4  # Times the distance from the middle within which three quarters of the sites lie.


def draw_map(sites: pd.DataFrame, quoted: int, listed: int, roads: Sequence[str]) -> bytes:
    """`sites` is in order, worst first. North is up, and both axes have one scale."""
    degrees = sites[["longitude", "latitude"]].to_numpy(float)
    origin = np.median(degrees, axis=0)
    scale = METRES_PER_DEGREE / 1000 * np.array([np.cos(np.radians(origin[1])), 1])
    places = (degrees - origin) * scale
    # Outlying sites must not shrink the city, where the numbers are, to a dot.
    outlying = 0.02 if len(places) > _FEW_SITES else 0
    apart = np.linalg.norm(places, axis=1)
    town = places[apart <= _FAR * np.quantile(apart, 0.75)]
    shown = np.vstack([np.quantile(town, [outlying, 1 - outlying], axis=0), places[:listed]])
    centre = (shown.min(axis=0) + shown.max(axis=0)) / 2
    km_per_inch = (np.maximum(np.ptp(shown, axis=0), _LEAST_KM) * 1.15 / _INCHES).max()
    low, high = centre - km_per_inch * _INCHES / 2, centre + km_per_inch * _INCHES / 2

    figure = Figure(figsize=tuple(_INCHES), dpi=160)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(low[1], high[1]), xticks=[], yticks=[])
    axes.spines[:].set_color("#d9dee4")
    if len(roads):
        points, line = shapely.get_coordinates(shapely.from_wkt(roads), return_index=True)
        lines = np.split((points - origin) * scale, np.flatnonzero(np.diff(line)) + 1)
        axes.add_collection(LineCollection(lines, colors="#b0b8c1", linewidths=0.6, zorder=0), autolim=False)
    size = float(np.clip(4000 / len(places), 1.2, 7))
    for part, colour, times, label in (
        (places[max(quoted, listed) :], GREY, 1, "Other sites"),
        (places[listed:quoted], ORANGE, 4, f"Ranks {listed + 1} to {quoted:,}"),
    ):
        if len(part):
            axes.scatter(part[:, 0], part[:, 1], s=size * times, color=colour, linewidths=0, label=label)
    axes.scatter(
        places[:listed, 0],
        places[:listed, 1],
        s=max(16, 5 * size),
        color=RED,
        linewidths=0,
        label=f"The {listed} listed sites",
    )
    _number(axes, places[:listed], _LABEL_INCHES * km_per_inch)
    _scale_bar(axes, low + 0.25 * km_per_inch, (high - low)[0] / 4)
    axes.legend(loc="lower right" if len(places) > _FEW_SITES else "best", fontsize=8, edgecolor="none")
    return to_png(figure)


def _number(axes: Axes, places: np.ndarray, room: float) -> None:
    """Each number goes to the nearest spot where it hides no other, with a line to its site."""
    turns = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    around = np.vstack(
        [ring * room * np.column_stack([np.sin(turns), np.cos(turns)]) for ring in range(1, 5)]
    )
    taken = places
    for number, place in enumerate(places, 1):
        gaps = np.linalg.norm((place + around)[:, None] - taken, axis=2).min(axis=1)
        spot = place + around[np.minimum(gaps, 0.98 * room).argmax()]
        taken = np.vstack([taken, spot])
        axes.plot(*np.array([place, spot]).T, color=RED, linewidth=0.6)
        axes.scatter(spot[0], spot[1], s=150, color="white", edgecolors=RED, linewidths=0.8, zorder=3)
        axes.text(
            spot[0],
            spot[1],
            str(number),
            fontsize=7,
            color=BLACK,
            ha="center",
            va="center_baseline",
            zorder=4,
        )


def _scale_bar(axes: Axes, start: np.ndarray, most_km: float) -> None:
    km = max(
        step * 10.0**power for power in range(-2, 5) for step in (1, 2, 5) if step * 10.0**power <= most_km
    )
    axes.plot([start[0], start[0] + km], [start[1]] * 2, color=BLACK, linewidth=1.5)
    axes.annotate(f"{km:g} km", tuple(start), (0, 4), textcoords="offset points", fontsize=8)


def draw_curve(curves: Mapping[str, Any], key: str, measure: str) -> bytes:
    share = np.array([0, *curves["top_sites"]]) / curves["sites"]

    def draw(axes: Axes) -> None:
        for name, label, colour, style in (
            ("held_out", "Forecast, held out", BLUE, "-"),
            ("past", "Forecast, past", BLUE, ":"),
            ("record_held_out", "Counts, held out", ORANGE, "-"),
            ("record_past", "Counts, past", ORANGE, ":"),
        ):
            if values := curves["rankings"][key][name]:
                axes.plot(share, [0, *values], style, color=colour, label=label)
        axes.axvline(share[curves["quoted"] + 1], color=GREY, linewidth=0.8, label="_quoted")
        axes.set(xlabel="Share of sites, worst first", ylabel=f"Share of {measure}", ylim=(0, 1.02))
        axes.set_xlim(0, 0.3 if curves["sites"] >= 100 else 1)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1, decimals=0))

    return small_plot(draw)

"""Draws the junctions of the real cities, for checking by eye: `python -m benchmarks.support.junction_maps FOLDER`.

Each city gets sheets with 50 junctions drawn at random, and maps of random areas in which to look for missed
ones. One-way lines are dashed. Signals are red squares, and other signs orange.
"""

import argparse
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.support.real_data import DATA
from vttsi_pipeline.config import Config
from vttsi_pipeline.ingest.preview import preview
from vttsi_pipeline.ingest.reading import Reading
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.network.junctions import find_junctions
from vttsi_pipeline.network.roads.lines import Roads, on_a_plane

CITIES = {
    "albany": ("albany_roads.gpkg", "America/Los_Angeles"),
    "helsinki": ("helsinki.osm.pbf", "Europe/Helsinki"),
}
SEED, SAMPLE, AREAS = 3, 50, 4
_COLUMNS, _ROWS = 4, 4
_JUNCTION_M, _AREA_M = 75, 450


def read_roads(path: Path, timezone: str) -> pd.DataFrame:
    return preview(Reading(path, INPUTS["roads"], Config(timezone=timezone))).table.to_pandas()


def draw(axes: Axes, roads: Roads, junctions: pd.DataFrame, centre: np.ndarray, reach: float) -> None:
    """The roads within `reach` metres, in one colour per name, and each junction with its number of legs."""
    frame = shapely.box(*centre - reach, *centre + reach)
    lines = roads.lines[shapely.intersects(roads.lines["shape"], frame)]
    for number, (name, of_name) in enumerate(lines.groupby("name")):
        colour = f"C{number}" if name else "black"
        for shape, is_oneway in zip(of_name["shape"], of_name["oneway"], strict=True):
            axes.plot(*shape.xy, color=colour, linewidth=1.5, dashes=(3, 1) if is_oneway else ())
        if reach == _JUNCTION_M:
            axes.plot([], [], color=colour, label=name[:24] or "no name")
    colours = np.where(roads.points["control"] == "signal", "red", "orange")
    axes.scatter(*shapely.get_coordinates(roads.points["shape"]).T, 10, colours, marker="s", zorder=3)
    near = junctions[shapely.contains_xy(frame, junctions["x"], junctions["y"])]
    axes.scatter(near["x"], near["y"], 110, "none", edgecolors="black", zorder=4)
    for each in near.itertuples():
        axes.annotate(f"{each.legs:.0f}", (each.x, each.y), (5, 5), textcoords="offset points", fontsize=8)
    x, y = centre
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), xticks=[], yticks=[], aspect=1)


def draw_sheets(roads: Roads, chosen: pd.DataFrame, junctions: pd.DataFrame, stem: Path) -> None:
    per_sheet = _COLUMNS * _ROWS
    for start in range(0, len(chosen), per_sheet):
        figure = Figure((12, 13), layout="constrained")
        for place, each in enumerate(chosen[start : start + per_sheet].itertuples(), 1):
            axes = figure.add_subplot(_ROWS, _COLUMNS, place)
            draw(axes, roads, junctions, np.array([each.x, each.y]), _JUNCTION_M)
            title = f"{start + place}. {each.name} {each.control or ''}"
            axes.set_title(textwrap.fill(title, 40), fontsize=9, parse_math=False)
            axes.legend(fontsize=7, loc="lower left", framealpha=0.4, handlelength=1, labelspacing=0.1)
        figure.savefig(f"{stem}-{start // per_sheet + 1}.png")


def placed_junctions(table: pd.DataFrame) -> tuple[Roads, pd.DataFrame]:
    roads, junctions = on_a_plane(table), find_junctions(table)
    assert roads is not None
    junctions[["x", "y"]] = roads.plane.metres(junctions[["longitude", "latitude"]].to_numpy())
    return roads, junctions


def draw_city(table: pd.DataFrame, stem: Path, seed: int) -> None:
    roads, junctions = placed_junctions(table)
    order = np.random.default_rng(seed).permutation(len(junctions))
    draw_sheets(roads, junctions.iloc[order[:SAMPLE]], junctions, stem)
    for number, centre in enumerate(junctions[["x", "y"]].to_numpy()[order[-AREAS:]], 1):
        figure = Figure((11, 11), layout="constrained")
        draw(figure.add_subplot(), roads, junctions, centre, _AREA_M)
        figure.savefig(f"{stem}-area-{number}.png")
    print(f"{stem}-*.png: {SAMPLE} of {len(junctions):,} junctions, and {AREAS} areas")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=SEED)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for city, (file, timezone) in CITIES.items():
        draw_city(read_roads(DATA / "networks" / file, timezone), options.folder / city, options.seed)


if __name__ == "__main__":
    main()

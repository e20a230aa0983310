"""A made-up street grid, with the traffic that each of its intersections carries."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vttsi_pipeline.demo.city.spec import CitySpec
from vttsi_pipeline.earth import METRES_PER_DEGREE

CENTRE = (37.05, -78.45)  # Farmland, so that no real junction seems to be meant.
BLOCK_METRES = 420
_TURN = math.radians(14)
_STREETS = (
    "Alder",
    "Birch",
    "Cedar",
    "Dogwood",
    "Elm",
    "Fir",
    "Ginkgo",
    "Hazel",
    "Juniper",
    "Laurel",
    "Maple",
)
_AVENUES = ("Market", "Foundry", "College", "Harbor", "Union", "Orchard", "Quarry", "Mill", "Depot", "Summit")


@dataclass(frozen=True)
class Streets:
    """Each array has one value per site. Flows are means per bin over the week; speeds are in mph."""

    intersections: pd.DataFrame
    vehicles: np.ndarray
    turning_share: np.ndarray
    vru: np.ndarray
    morning_bias: np.ndarray
    open_speed: np.ndarray


def offset(
    latitude: np.ndarray, longitude: np.ndarray, east: np.ndarray, north: np.ndarray
) -> dict[str, np.ndarray]:
    return {
        "latitude": (latitude + north / METRES_PER_DEGREE).round(6),
        "longitude": (longitude + east / (METRES_PER_DEGREE * np.cos(np.radians(latitude)))).round(6),
    }


def _name(names: tuple[str, ...], number: int, ending: str) -> str:
    lap, place = divmod(number, len(names))
    sides = ("", "North ", "Old ", "Upper ", "West ")
    again = f" {lap // len(sides) + 1}" if lap >= len(sides) else ""
    return f"{sides[lap % len(sides)]}{names[place]} {ending}{again}"


def lay_streets(spec: CitySpec) -> Streets:
    random, size = spec.random(1), spec.sites
    width = math.ceil(math.sqrt(size))
    row, column = np.divmod(np.arange(size), width)
    across, along = (np.cumsum(random.uniform(0.8, 1.3, width)) * BLOCK_METRES for _ in range(2))
    x, y = across[column] - across[column].mean(), along[row] - along[row].mean()
    east, north = x * math.cos(_TURN) - y * math.sin(_TURN), x * math.sin(_TURN) + y * math.cos(_TURN)
    # A street is busy along its whole length, and people walk most near the centre.
    street, avenue = random.lognormal(0, 0.6, (2, width))
    vehicles = 65 * (street[row] + avenue[column]) * random.lognormal(0, 0.25, size)
    centrality = np.exp(-np.hypot(x, y) / (0.6 * width * BLOCK_METRES))
    speed_limit = np.select([vehicles > 220, vehicles > 150, vehicles > 100], [40, 35, 30], 25)
    intersections = pd.DataFrame(
        {
            "intersection_id": [f"S{number + 1:0{max(2, len(str(size)))}}" for number in range(size)],
            "name": [
                f"{_name(_STREETS, r, 'St')} & {_name(_AVENUES, c, 'Ave')}"
                for r, c in zip(row, column, strict=True)
            ],
            **offset(np.full(size, CENTRE[0]), np.full(size, CENTRE[1]), east, north),
            "speed_limit": speed_limit.astype(float),
        }
    )
    return Streets(
        intersections=intersections,
        vehicles=vehicles,
        turning_share=random.uniform(0.12, 0.35, size),
        vru=16 * centrality * random.lognormal(0, 0.7, size),
        morning_bias=random.normal(0, 0.2, size),
        open_speed=speed_limit * random.uniform(0.95, 1.1, size),
    )

"""Reads positions: latitude and longitude, projected coordinates, or a point in one cell."""

from typing import Any, NamedTuple

import numpy as np

from vttsi_pipeline.earth import METRES_PER_DEGREE
from vttsi_pipeline.ingest.columns.picking import Columns, Pick
from vttsi_pipeline.ingest.names import listed, shown
from vttsi_pipeline.ingest.values.cells import Cells
from vttsi_pipeline.ingest.values.number_text import NumberStyle, Quantity, parse_numbers
from vttsi_pipeline.ingest.values.position_columns import (
    FIELDS,
    Candidate,
    by_values,
    candidates,
    holds_points,
    parse_point,
)
from vttsi_pipeline.ingest.values.survey import Survey, sampled
from vttsi_pipeline.ingest.values.time.zones import zone_city

# What police forms write for a position that was not reported.
_CODED_LATITUDES = (77.7777, 88.8888, 99.9999)
SWAPPED = "latitude and longitude look swapped"
CRS_EXAMPLE = 'crs = "EPSG:?"  # the publisher states it; UTM zone 17N, for example, is EPSG:32617'
_AREA_MARGIN_DEGREES = 5
FAR_DEGREES = 45
# An officer's GPS and a geocoder differ by tens of metres. Two positions that mostly differ by more conflict.
_SAME_POSITION_M = 150
# How much of the file a later pair must add to be preferred; far more, if the user must then find its system.
_FULLER, _MUCH_FULLER = 0.01, 0.1


class CoordinateSystem:
    """Turns x and y into degrees. Without a name, they are degrees already."""

    def __init__(self, name: str | None, columns: Columns) -> None:
        self.name, self.is_projected = name, False
        self._transformer: Any = None
        if not name:
            return
        import pyproj

        try:
            crs = pyproj.CRS.from_user_input(name)
            self._transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError:
            cause = f"{shown(name)} is not a known coordinate system"
            raise columns.journal.needs_mapping(cause, CRS_EXAMPLE) from None
        self._area, self.is_projected, self.title = crs.area_of_use, crs.is_projected, crs.name

    def to_degrees(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude, both NaN where the position is blank, 0/0, a code, or not on Earth."""
        longitude, latitude = x, y
        if self._transformer:
            longitude, latitude = map(np.asarray, self._transformer.transform(x.tolist(), y.tolist()))
        is_usable = _is_given(x, y) & (np.abs(longitude) <= 180) & (np.abs(latitude) <= 90)
        is_usable &= ~np.isin(np.round(latitude, 4), _CODED_LATITUDES)
        if self.is_projected:
            is_usable &= (np.abs(x) > 180) | (np.abs(y) > 90)  # Degrees taken for metres land somewhere too.
        if self._transformer and self._area and self._area.west < self._area.east:
            margins = _AREA_MARGIN_DEGREES * np.array([-1, -1, 1, 1])
            west, south, east, north = np.array(self._area.bounds) + margins
            is_usable &= (longitude >= west) & (longitude <= east) & (latitude >= south) & (latitude <= north)
        return np.where(is_usable, latitude, np.nan), np.where(is_usable, longitude, np.nan)


def _is_given(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    is_coded = (np.isin(y, (-1, 1)) & (x == y)) | (y == 0) | (np.abs(y) + np.abs(x) < 1e-3)
    is_coded |= np.isin(np.round(np.abs(y), 4), _CODED_LATITUDES) & (np.abs(x) > 180)
    return ~(np.isnan(x) | np.isnan(y) | is_coded)


class _Trial(NamedTuple):
    """What a candidate gives over the whole file. `on_grid` counts rows in a system that nobody has named."""

    candidate: Candidate
    latitude: np.ndarray
    longitude: np.ndarray
    on_grid: int

    @property
    def usable(self) -> int:
        return int((~np.isnan(self.latitude)).sum())


class PositionReader:
    def __init__(self, columns: Columns, timezone: str) -> None:
        self._columns, self._journal = columns, columns.journal
        self._city = zone_city(timezone := columns.mapping.timezone or timezone)
        self._timezone, self._crs = timezone, columns.mapping.crs
        self.fields = self._stated_fields() or self._detect_fields()
        columns.drop(*({"latitude", "longitude", "x", "y", "position"} - set(self.fields)))
        self._system = CoordinateSystem(self._crs if self.fields else None, columns)
        if self._system.name:
            self._journal.note(f"Positions are in {self._system.title}.")
        self._is_checked = False
        self.read(sampled(columns))

    @property
    def number_fields(self) -> dict[str, Quantity]:
        quantity: Quantity = "amount" if self._system.is_projected else "degrees"
        return dict.fromkeys(self.fields, quantity) if len(self.fields) == 2 else {}

    def read(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude, both NaN where the position is blank, 0/0, a code, or not on Earth."""
        if not self.fields:
            return np.full(cells.size, np.nan), np.full(cells.size, np.nan)
        x, y = self._coordinates(cells)
        if not self._is_checked and (is_given := _is_given(x, y)).any():
            self._is_checked = True
            self._check(x[is_given], y[is_given])
            x, y = self._coordinates(cells)
        return self._system.to_degrees(x, y)

    def _coordinates(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        if len(self.fields) == 1:
            x, y = cells.text("position").each(parse_point, float).reshape(-1, 2).T
        else:
            x, y = (cells.number(field, quantity) for field, quantity in self.number_fields.items())
        return x, y

    def _stated_fields(self) -> tuple[str, ...]:
        columns = self._columns
        for chosen in (columns.user.columns, columns.user.constants):
            for fields in FIELDS:
                if any(field in chosen for field in fields) and any(map(columns.is_stated, fields)):
                    if not all([columns.find(field) for field in fields]):  # noqa: C419 (each is looked for)
                        raise columns.missing("the mapping gives only half of a position", *fields)
                    if columns.source.has_geometry and columns.picks[fields[-1]].columns == (
                        len(columns.names) - 1,
                    ):
                        self._crs = columns.user.crs or columns.source.crs
                    return fields
        return ()

    def _detect_fields(self) -> tuple[str, ...]:
        columns = self._columns
        of_layout = [
            Candidate(fields, tuple(columns.picks[field].columns[0] for field in fields), True)
            for fields in FIELDS
            if all(field in columns for field in fields)
        ]
        found = [*of_layout, *candidates(columns)] or by_values(columns, self._city)
        # A file's own geometry comes first, and then the pair that a given system must be meant for.
        found.sort(
            key=lambda each: (not self._is_geometry(each), not (self._crs and each.fields == FIELDS[1]))
        )
        if not found:
            return FIELDS[2] if columns.find("position", holds_points) else ()
        best = self._fullest(found) if len(found) > 1 or not found[0].is_named else found[0]
        if best is None:
            return ()
        self._warn_of_halves(found)
        for field, index in zip(best.fields, best.indexes, strict=True):
            if self._is_geometry(best):
                columns.picks[field] = Pick((index,))
            elif best not in of_layout:
                columns.take(field, [index])
        has_grid = any(each.fields == FIELDS[1] for each in found)
        self._crs = self._crs_of(best, has_grid)
        return best.fields

    def _warn_of_halves(self, found: list[Candidate]) -> None:
        columns, paired = self._columns, {index for each in found for index in each.indexes}
        named = {
            index
            for field in (*FIELDS[0], *FIELDS[1])
            for some in columns.candidates(field)
            for index in some
        }
        if halves := tuple(index for index in sorted(named - paired) if len(columns.sample(index))):
            self._journal.warn(f"Only half of a position is in {self._names(halves)}, so it is not used.")

    def _is_geometry(self, candidate: Candidate) -> bool:
        return self._columns.source.has_geometry and candidate.indexes[-1] == len(self._columns.names) - 1

    def _crs_of(self, candidate: Candidate, has_grid: bool) -> str | None:
        """A layout's system is that of its x and y. So is the user's, in a file that has them."""
        columns = self._columns
        if self._is_geometry(candidate):
            return columns.user.crs or columns.source.crs
        if candidate.fields == FIELDS[1]:
            return columns.mapping.crs
        return None if has_grid else columns.user.crs

    def _fullest(self, found: list[Candidate]) -> Candidate | None:
        survey = Survey(self._columns)
        survey.load(index for each in found for index in each.indexes)
        has_grid = any(each.fields == FIELDS[1] for each in found)
        trials = [self._try(each, survey, has_grid) for each in found]
        trials = [each for each in trials if each.candidate.is_named or each.usable or each.on_grid]
        if not trials:
            return None
        best, rows = trials[0], len(trials[0].latitude)
        if best.on_grid and self._columns.user.crs:
            return best.candidate  # The user's system does not fit, which is for the user to hear.
        for trial in trials[1:]:
            is_same_place = trial.candidate.is_named or not _metres_apart(best, trial) > _SAME_POSITION_M
            if is_same_place and trial.usable > best.usable + _FULLER * rows:
                best = trial
        grid = max(trials, key=lambda each: each.on_grid)
        if grid.on_grid > best.usable + _MUCH_FULLER * rows and (grid.candidate.is_named or not best.usable):
            if best.usable:
                self._journal.needs(
                    f"{self._names(best.candidate.indexes)} place {best.usable:,} of {rows:,} rows, and "
                    f"{self._names(grid.candidate.indexes)} would place {grid.on_grid:,}",
                    *self._settings(grid.candidate),
                    CRS_EXAMPLE,
                    f"# or, to do without the others: {', '.join(self._settings(best.candidate))}",
                )
                return best.candidate
            return grid.candidate
        for trial in trials:
            if trial is not best and trial.candidate.is_named:
                self._compare(best, trial)
        return best.candidate

    def _try(self, candidate: Candidate, survey: Survey, has_grid: bool) -> _Trial:
        texts = [survey[index] for index in candidate.indexes]
        if len(texts) == 1:
            x, y = texts[0].each(parse_point, float).reshape(-1, 2).T
        else:
            x, y = (parse_numbers(text.values, NumberStyle("degrees"))[text.codes] for text in texts)
        system = CoordinateSystem(self._crs_of(candidate, has_grid), self._columns)
        latitude, longitude = system.to_degrees(x, y)
        is_usable = ~np.isnan(latitude)
        if self._city and is_usable.any():
            middle = (float(np.nanmedian(latitude)), float(np.nanmedian(longitude)))
            if degrees_apart(middle, self._city) > FAR_DEGREES:
                latitude = np.full(len(x), np.nan)
        is_large = (np.abs(x) > 1000) & (np.abs(y) > 1000) & np.isfinite(x) & np.isfinite(y)
        on_grid = int((is_large & ~is_usable).sum()) if candidate.fields != FIELDS[0] else 0
        return _Trial(candidate, latitude, longitude, on_grid)

    def _compare(self, best: _Trial, other: _Trial) -> None:
        ours, theirs = self._names(best.candidate.indexes), self._names(other.candidate.indexes)
        if (metres := _metres_apart(best, other)) > _SAME_POSITION_M:
            self._journal.needs(
                f"the positions in {ours} and those in {theirs} are typically {metres:,.0f} m apart",
                *(f'columns.{field} = "?"' for field in best.candidate.fields),
                *(f"# either: {', '.join(self._settings(each.candidate))}" for each in (best, other)),
            )
        lost = np.isnan(best.latitude) & ~np.isnan(other.latitude)
        self._journal.tally(f"Rows with a position only in {theirs}, which is not used", lost.sum())

    def _names(self, indexes: tuple[int, ...]) -> str:
        return listed([self._columns.names[index] for index in indexes])

    def _settings(self, candidate: Candidate) -> list[str]:
        return [
            self._columns.setting(field, [index])
            for field, index in zip(candidate.fields, candidate.indexes, strict=True)
        ]

    def _check(self, x: np.ndarray, y: np.ndarray) -> None:
        """A few impossible positions are codes or slips. Mostly impossible ones were misunderstood."""
        columns = self._columns
        indexes = tuple(index for field in self.fields for index in columns.picks[field].columns)
        latitude, longitude = self._system.to_degrees(x, y)
        is_usable = ~np.isnan(latitude)
        faults = np.unique(y[~is_usable])
        is_one_code = len(faults) == 1 and np.isfinite(faults[0]) and columns.mapping.kind == "crashes"
        if is_usable.mean() >= 0.5 or (is_one_code and (is_usable.any() or abs(y[0]) < 1000)):
            return self._check_region(latitude[is_usable], longitude[is_usable], indexes)
        names = self._names(indexes)
        example = " and ".join(f"{each[~is_usable][0]:.10g}" for each in (x, y))
        if not np.isfinite(x[~is_usable][0] + y[~is_usable][0]):
            example = listed([value for index in indexes for value in columns.sample(index)[:1].to_pylist()])
        cause = f"the positions in {names}, such as {example},"
        if len(indexes) == 2 and np.isnan(self._system.to_degrees(y, x)[0]).mean() < 0.1:
            if not self._system.is_projected:
                return self._journal.needs(f"{SWAPPED} in {names}", *self._swapped(indexes))
            first, second = self.fields
            columns.picks[first], columns.picks[second] = columns.picks[second], columns.picks[first]
            self._journal.note(f"{names} are swapped: only the other way round do they lie in {self._crs}.")
        elif self._system.name:
            self._journal.needs(f"{cause} lie outside the area of {shown(self._crs)}", CRS_EXAMPLE)
        elif np.isfinite(x[~is_usable] + y[~is_usable]).mean() > 0.5:
            self._journal.needs(
                f"{cause} are not degrees, and the file names no coordinate system", CRS_EXAMPLE
            )
        else:
            unknown = ('columns.x = "?"', 'columns.y = "?"', CRS_EXAMPLE)
            columns.needs(
                f"{cause} are not degrees. If the file has projected coordinates, name them", settings=unknown
            )

    def _swapped(self, indexes: tuple[int, ...]) -> list[str]:
        return self._settings(Candidate(self.fields, indexes[::-1], True))

    def _check_region(self, latitude: np.ndarray, longitude: np.ndarray, indexes: tuple[int, ...]) -> None:
        """The time zone says roughly where on Earth the roads are."""
        if self._city is None or not len(latitude):
            return
        north, east = float(np.median(latitude)), float(np.median(longitude))
        distance = degrees_apart((north, east), self._city)
        far = f"positions, near {north:.2f}, {east:.2f}, are far from {self._timezone}"
        can_be_mapped = len(indexes) == 2 and not self._system.is_projected
        slips = {
            SWAPPED: ((east, north), can_be_mapped and self._swapped(indexes)),
            "longitudes seem to lack their sign": (
                (north, -east),
                can_be_mapped and [f"scale.{self.fields[0]} = -1"],
            ),
        }
        for slip, (place, remedy) in slips.items():
            if distance > 15 and abs(place[0]) <= 90 and degrees_apart(place, self._city) < distance / 3:
                if remedy and not self._columns.is_stated(self.fields[0]):
                    as_they_are = ", ".join(self._settings(Candidate(self.fields, indexes, True)))
                    return self._journal.needs(
                        f"the {far}: {slip}", *remedy, f"# or, if they are right: {as_they_are}"
                    )
                return self._journal.warn(f"The {far}: {slip}.")
        if distance > FAR_DEGREES:
            self._journal.warn(f"The {far}. Check both.")


def _metres_apart(first: _Trial, second: _Trial) -> float:
    """The median distance between two trials' positions, or NaN if too few rows have both."""
    east = (first.longitude - second.longitude) * np.cos(np.radians(first.latitude))
    degrees = np.hypot(first.latitude - second.latitude, east)
    degrees = degrees[~np.isnan(degrees)]
    return float(np.median(degrees)) * METRES_PER_DEGREE if len(degrees) >= 3 else np.nan


def degrees_apart(first: tuple[float, float], second: tuple[float, float]) -> float:
    """The angle between two places, each a latitude and a longitude. A degree is 111 km."""
    (north_a, east_a), (north_b, east_b) = np.radians([first, second])
    cosine = np.sin(north_a) * np.sin(north_b) + np.cos(north_a) * np.cos(north_b) * np.cos(east_a - east_b)
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))

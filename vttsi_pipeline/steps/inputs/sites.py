"""Brings `sites` up to date: the list, and the junctions and gatherings of crashes that the project derives."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.arrow import arrow_schema
from vttsi_pipeline.data_contracts.inputs import INTERSECTIONS
from vttsi_pipeline.data_contracts.sites import SITES, SOURCES
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.ingest.checks.default_points import DefaultPoint, find_default_points
from vttsi_pipeline.network.area import Circle, believable_circle
from vttsi_pipeline.network.crash_sites import POSITION, beyond_reach
from vttsi_pipeline.network.ids import RETIRED, updated_register
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.arrivals import content_hash
from vttsi_pipeline.steps.checks import Check
from vttsi_pipeline.steps.inputs.recorded_sites import mapped_places, places_stamp, recorded_places
from vttsi_pipeline.steps.recordings.reading import latest_maps, stored_recordings
from vttsi_pipeline.steps.recordings.sites import derives_sites, has_only_recordings
from vttsi_pipeline.storage import site_register
from vttsi_pipeline.storage.digests import table_digest
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Notes
from vttsi_pipeline.storage.versions import RELEASE

TABLE = SITES.name
_MODELLED_BY_0_1_0 = ("intersection_id", "latitude", "longitude", "speed_limit", "capacity", "omega_vru")
_MANY_OFF_ROAD = 0.2
_ORIGINS = {
    "list": "are listed",
    "roads": "are junctions of the roads",
    "crashes": "are gathered from crashes",
    "recordings": "are the places of recordings",
}


def site_inputs(project: Project) -> list[str]:
    """The tables that the sites follow from."""
    derives = derives_sites(project) and not has_only_recordings(project)
    return ["intersections", "roads", *["crashes"] * derives]


def site_assets(project: Project) -> list[str]:
    """Those tables, and the recordings where they stand in for the crashes, or may hold a MAP."""
    inputs = site_inputs(project)
    is_recorded = has_only_recordings(project) or ("crashes" in inputs and project.has_files("v2x"))
    return [*inputs, *["trajectories"] * is_recorded]


def needs_sites(project: Project) -> bool:
    return project.lake.notes(TABLE).get("stamp") != _stamp(project)


def refresh_sites(project: Project) -> Check:
    lake = project.lake
    with lake.lock(TABLE):
        if needs_sites(project) and (errors := _find(project)):
            return Check.of("plausible", "", errors)
        notes = lake.notes(TABLE)
    return Check.of("plausible", describe_sites(notes), warnings=notes["warnings"])


def describe_sites(notes: Notes) -> str:
    parts = [f"{count:,} {_ORIGINS[source]}" for source, count in notes["sources"].items() if count]
    if not parts:
        return "There are no sites, since no recording is on the map."
    if len(parts) == 1:
        return f"The {notes['rows']:,} sites {parts[0].partition(' ')[2]}."
    return f"Of the {notes['rows']:,} sites, {', '.join(parts[:-1])} and {parts[-1]}."


def without_false_positions(project: Project, crashes: pd.DataFrame) -> pd.DataFrame:
    """The crashes, of which the strays and those at a default point have no position."""
    return _unplaced(project.lake.notes(TABLE), crashes)


def kept_default_points(project: Project, crashes: pd.DataFrame) -> list[DefaultPoint]:
    """Those that are not set aside. If the sites follow from the crashes, they have been looked for already."""
    kept = project.lake.notes(TABLE).get("kept_points")
    return find_default_points(crashes) if kept is None else [DefaultPoint(*each) for each in kept]


def _unplaced(notes: Notes, crashes: pd.DataFrame) -> pd.DataFrame:
    circle = notes.get("strays_beyond")
    aside = Circle(*circle).excludes(crashes) if circle else np.zeros(len(crashes), bool)
    for latitude, longitude in notes.get("default_points", ()):
        aside |= ((crashes["latitude"] == latitude) & (crashes["longitude"] == longitude)).to_numpy()
    return (
        crashes.assign(**{name: crashes[name].mask(aside) for name in POSITION}) if aside.any() else crashes
    )


def _stamp(project: Project) -> str:
    digests = [project.lake.notes(kind).get("digest") for kind in ("intersections", "roads")]
    if not derives_sites(project):
        return hash_values(RELEASE, digests)
    register = project.folder / site_register.FILE
    recordings = stored_recordings(project)
    maps = {key: each.contents.maps[key] for key, each in latest_maps(recordings).items()}
    return hash_values(
        RELEASE,
        digests + [maps] * bool(maps),
        places_stamp(recordings)
        if has_only_recordings(project)
        else project.lake.notes("crashes").get("digest"),
        project.config.features.match_radius_m,
        register.exists() and content_hash(register),
    )


def _find(project: Project) -> list[str]:
    from vttsi_pipeline.network.sites import build_sites

    lake, radius = project.lake, project.config.features.match_radius_m
    (listed, list_notes), roads = lake.read_with_notes("intersections"), lake.read("roads")
    stored_crashes = lake.read("crashes") if derives_sites(project) else None
    from_recordings = derives_sites(project) and has_only_recordings(project)
    if listed is None or (derives_sites(project) and stored_crashes is None and not from_recordings):
        raise VttsiError("The inputs of the sites have not been read yet. Run the `ingest` job first.")
    own, crashes, register = listed.to_pandas(), None, None
    aside: Notes = {}
    warnings: list[str] = []
    places = recorded_places if from_recordings else mapped_places
    recorded = places(stored_recordings(project), radius) if derives_sites(project) else None
    if from_recordings:
        register = site_register.read_register(project.folder)
    elif stored_crashes is not None:
        crashes, register = stored_crashes.to_pandas(), site_register.read_register(project.folder)
        aside, warnings = _false_positions(crashes, own, radius)
        crashes = _unplaced(aside, crashes)
    lines = None if roads is None else roads.to_pandas()
    sites = build_sites(
        own, lines, crashes, radius, project.config.network.extend, register, recorded, warnings.append
    )
    if sites.empty and not from_recordings:
        return [
            "No crash has a usable position, so no site can be found. Add their coordinates, or list the "
            "intersections that they name in data/intersections.csv."
        ]
    if crashes is not None and lines is not None and len(lines):
        warnings += _off_the_roads(crashes, sites, radius)
    if register is not None and len(register) + len(sites):
        warnings += _lost_ids(register, sites)
        site_register.write_register(project.folder, updated_register(register, sites))
    rows = pa.Table.from_pandas(sites, arrow_schema(SITES), preserve_index=False)
    lake.tidy(TABLE)
    lake.write(
        TABLE,
        rows,
        stamp=_stamp(project),
        listed=list_notes["digest"],
        digest=table_digest(rows),
        # Sites from crashes reach a model with the crashes of its own months.
        without_names=modelled_digest(rows.filter(pc.field("source") != "crashes")),
        places=table_digest(rows.select(["intersection_id", *POSITION])),
        sources={source: int((sites["source"] == source).sum()) for source in SOURCES},
        warnings=warnings,
        **aside,
    )
    return []


def _false_positions(crashes: pd.DataFrame, listed: pd.DataFrame, radius: float) -> tuple[Notes, list[str]]:
    """The notes that `_unplaced` reads, and a warning for each. By listing a place, the user vouches for it."""
    found = find_default_points(crashes)
    clear = [each for each in found if each.is_clear]
    points = beyond_reach(pd.DataFrame(clear, columns=DefaultPoint._fields), listed, radius)
    aside = points[POSITION].to_numpy().tolist()
    kept = [each for each in found if [each.latitude, each.longitude] not in aside]
    notes: Notes = {"default_points": aside, "kept_points": kept}
    findings = [
        f"{each} That looks like a default point, so they belong to no site." for each in points["finding"]
    ]
    circle = believable_circle(crashes, listed)
    if circle and len(strays := crashes[circle.excludes(crashes)]):
        notes["strays_beyond"] = list(circle)
        findings.append(
            f"{len(strays):,} of {len(crashes):,} crashes lie over {circle.radius_m / 1000:,.0f} km from the middle "
            f"of the others, such as one at {strays['latitude'].iloc[0]:g}, {strays['longitude'].iloc[0]:g}, so "
            "they belong to no site. Check for swapped coordinates, or a missing minus sign."
        )
    remedy = "If the place is real, list it in data/intersections.csv, and set extend = true under [network]."
    return notes, [f"{each} {remedy}" for each in findings]


def _off_the_roads(crashes: pd.DataFrame, sites: pd.DataFrame, radius: float) -> list[str]:
    located = crashes[POSITION].dropna()
    away = len(beyond_reach(located, sites[sites["kind"].notna()], radius))
    if away <= _MANY_OFF_ROAD * len(located):
        return []
    return [
        f"{away:,} of {len(located):,} located crashes are not near any road, so their sites are gathered from "
        "the crashes. Check that the roads cover the same area, and the coordinate system of both (`crs`)."
    ]


def modelled_digest(rows: pa.Table) -> str:
    """What a model depends on: no names, and no empty traits, so that a list keeps its digest of release 0.1.0."""
    traits = [
        name for name in INTERSECTIONS.names if name != "name" and rows[name].null_count < rows.num_rows
    ]
    return table_digest(rows.select(list(dict.fromkeys([*_MODELLED_BY_0_1_0, *traits]))))


def _lost_ids(register: pd.DataFrame, sites: pd.DataFrame) -> list[str]:
    earlier = register.loc[register["source"] != RETIRED, "intersection_id"]
    lost = earlier[~earlier.isin(sites["intersection_id"])].tolist()
    message = (
        f"{len(lost):,} earlier sites are gone, such as {', '.join(lost[:3])}, because their junctions, "
        f"crashes or recordings are, or another site has their place. {site_register.FILE} keeps their ids "
        "and positions."
    )
    return [message] if lost else []

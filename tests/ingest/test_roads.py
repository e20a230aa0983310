"""Made-up files of roads, in the shapes in which agencies and OpenStreetMap give them."""

import json
import shutil

import geopandas
import pyogrio
import pytest
import shapely

from benchmarks.support.real_data import DATA
from tests.ingest.helpers import read_path, text_of
from vttsi_pipeline.errors import InputError
from vttsi_pipeline.ingest.files import geodata, osm
from vttsi_pipeline.ingest.preview import preview

LINES = ["LINESTRING (-77.05 38.85, -77.04 38.85)", "LINESTRING (-77.045 38.845, -77.045 38.855)"]
STREETS = geopandas.GeoDataFrame(
    {"name": ["Café St", "Oak Ave"], "func_class": ["Major Collector", "Local"]},
    geometry=shapely.from_wkt(LINES),
    crs=4326,
)
STATE_PLANE = STREETS.to_crs(2283)


def stored(result, *columns):
    return [tuple(row.values()) for row in result.bins.select(columns).to_pylist()]


def table(**columns):
    """As CSV, with a line of its own in each row."""
    rows = enumerate(zip(*columns.values(), strict=True))
    return text_of([[*columns, "WKT"], *([*row, f"LINESTRING (-77 38.{n}1, -77.1 38.8)"] for n, row in rows)])


def assert_streets(result):
    assert stored(result, "name", "road_class") == [("Café St", "collector"), ("Oak Ave", "local")]
    assert shapely.equals_exact(shapely.from_wkt(result["geometry"]), STREETS.geometry.values, 1e-6).all()


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb", "parquet", "gdb"])
def test_each_format_in_feet_gives_the_same_roads(suffix, tmp_path):
    path = tmp_path / f"streets.{suffix}"
    if suffix == "parquet":
        STATE_PLANE.to_parquet(path)
    else:
        options = {"fgb": {"spatial_index": False}, "gdb": {"driver": "OpenFileGDB"}}
        pyogrio.write_dataframe(STATE_PLANE, path, **options.get(suffix, {}))
    if suffix == "gdb":
        with pytest.raises(InputError, match=r"Replace the \.gdb folder with a zip"):
            read_path("roads", next(path.iterdir()))
        path = tmp_path / shutil.make_archive(path, "zip", tmp_path, path.name)
    assert_streets(read_path("roads", path))


def test_esri_json_and_kml(read):
    features = [
        {"attributes": {"name": name, "FC": kind}, "geometry": {"paths": [list(line.coords)]}}
        for name, kind, line in STATE_PLANE.to_numpy()
    ]
    assert_streets(read("roads", json.dumps({"spatialReference": {"wkid": 2283}, "features": features})))
    kml = """<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark><name>Oak Ave</name>
    <LineString><coordinates>-77.05,38.85,9 -77.04,38.85,9</coordinates></LineString></Placemark></Document></kml>"""
    assert stored(read("roads", kml), "name", "geometry") == [("Oak Ave", LINES[0])]


def test_the_only_layer_of_lines_is_chosen(tmp_path):
    STREETS.set_geometry(STREETS.envelope).to_file(tmp_path / "city.gpkg", layer="parcels")
    STREETS.to_file(tmp_path / "city.gpkg", layer="streets")
    assert_streets(read_path("roads", tmp_path / "city.gpkg"))


def test_a_line_in_parts_gives_one_row_per_part(read):
    parts = shapely.multilinestrings(STREETS.geometry.values).wkt
    result = read("roads", text_of([["street", "the_geom"], ["Oak Ave", parts]]))
    assert stored(result, "name", "geometry") == [("Oak Ave", line) for line in LINES]


@pytest.mark.parametrize(
    ("header", "classes"),
    [
        ("fclass", {"motorway": "freeway", "trunk_link": "ramp", "secondary": "minor arterial"}),
        ("F_SYSTEM", {"1": "freeway", "3": "principal arterial", "6": "collector"}),
        ("FUNC_CLASS", {"6": "minor arterial", "14": "principal arterial", "19": "local"}),
        ("FUNC_CLASS", {"1": "1", "3": "3", "5": "5"}),
        ("MTFCC", {"S1100": "freeway", "S1400": "local", "S1630": "ramp"}),
        ("Kind", {"Expressway Ramp": "ramp", "Urban Minor Arterial": "minor arterial", "Local": "local"}),
        ("Class", {"Non-Interstate Principal Arterial": "principal arterial", "Parkway": "Parkway"}),
    ],
)
def test_known_classes_are_translated_and_others_kept(read, header, classes):
    result = read("roads", table(name=["Oak"] * len(classes), **{header: list(classes)}))
    assert result["road_class"] == list(classes.values())
    assert ("are not known" in result.warnings) == any(a == b for a, b in classes.items())


def test_what_is_no_road_is_left_out_and_counted(read):
    classes = [
        "Local",
        "Walkway",
        "Trail",
        "Alley",
        "Major Railway",
        "Proposed Collector",
        "X",
        "Omit From Analysis",
    ]
    result = read("roads", table(road_class=classes), 'values.road_class = { X = "omit" }')
    assert stored(result, "road_class") == [("local",)] and not result.rejected
    figures = preview(result.reading).tally.figures
    assert {name[10:]: count for name, count in figures.items() if name.startswith("Left out")} == {
        "footways and cycleways": "2",
        "lines marked to omit": "2",
        "driveways, alleys and tracks": "1",
        "railways and other lines": "1",
        "roads that are not built": "1",
    }


def test_a_tramway_does_not_replace_the_street_that_it_follows(read):
    result = read("roads", text_of([["highway", "wkt"], ["primary", LINES[0]], ["tram", LINES[0]]]))
    # 0.01 degrees of longitude at 38.85 north are 868 m.
    assert preview(result.reading).tally.grid[1] == ["principal arterial", "1", "0.9"]


def test_a_name_in_parts_is_joined_once(read):
    parts = {"PRE_DIR": ["N", ""], "ST_NAME": ["1st", "Oak"], "ST_TYPE": ["St", "Trail"]}
    assert stored(read("roads", table(**parts)), "name", "road_class") == [
        ("N 1st St", None),
        ("Oak Trail", None),
    ]
    whole = {"ST_NAME": ["1st St", "Oak Ave"], "ROADTYPE": ["Street", "Street"], "QUAD": ["NW", "SE"]}
    assert read("roads", table(**whole))["name"] == ["1st St NW", "Oak Ave SE"]


def test_flags_and_levels(read):
    assert read("roads", table(oneway=["F", "T", "B"]))["oneway"] == [True, True, False]
    assert read("roads", table(oneway=["F", "T"]))["oneway"] == [False, True]
    assert stored(read("roads", table(F_ZLEV=[0, 1], T_ZLEV=[1, 1])), "level", "end_level") == [
        (0, 1),
        (1, 1),
    ]
    assert read("roads", table(FROM_ELEV=[312.5, 318]))["level"] == [None, None]


OSM = """<?xml version="1.0"?><osm version="0.6">
<node id="3" lat="38.851" lon="-77.05"/><node id="1" lat="38.85" lon="-77.05"><tag k="highway" v="stop"/></node>
<node id="2" lat="38.85" lon="-77.04"><tag k="highway" v="bus_stop"/></node>
<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/><tag k="ref" v="US 1"/>
<tag k="bridge" v="viaduct"/><tag k="layer" v="1"/><tag k="oneway" v="-1"/></way>
<way id="2"><nd ref="1"/><nd ref="2"/><nd ref="3"/><nd ref="1"/><tag k="highway" v="tertiary"/>
<tag k="name" v="Ring"/><tag k="junction" v="roundabout"/><tag k="tunnel" v="building_passage"/></way>
<way id="3"><nd ref="1"/><nd ref="3"/><tag k="highway" v="footway"/></way>
<way id="4"><nd ref="2"/><nd ref="3"/><tag k="railway" v="rail"/></way></osm>"""


def test_openstreetmap(read):
    result = read("roads", OSM)
    assert stored(
        result, "name", "road_class", "oneway", "roundabout", "bridge", "tunnel", "level", "control"
    ) == [
        ("US 1", "principal arterial", True, None, True, None, 1, None),
        ("Ring", "collector", None, True, None, False, None, None),
        (*[None] * 7, "stop"),
    ]
    assert result.reading.rows_read == 5
    assert "truncated" in read.refusal("roads", OSM[:-150])


def test_a_real_extract_that_was_cut_short(read):
    if not (path := DATA / "networks" / "helsinki.osm.pbf").exists():
        pytest.skip("There is no real data.")
    for size in (100, 5000, 300_000, -1):
        assert "truncated" in read.refusal("roads", path.read_bytes()[:size], name="city.osm.pbf")


def test_a_gis_file_that_was_cut_short(read, tmp_path):
    STREETS.to_file(tmp_path / "whole.fgb")
    assert "incomplete or damaged" in read.refusal("roads", (tmp_path / "whole.fgb").read_bytes()[:-30])


def test_too_much_is_refused(read, monkeypatch):
    monkeypatch.setattr(osm, "MAX_PBF_BYTES", 10)
    monkeypatch.setattr(geodata, "MAX_SHAPES", 1)
    assert "Cut out the area" in read.refusal("roads", OSM)
    assert "it has 2 features, and the limit is 1" in read.refusal("roads", STREETS.to_json())


def test_a_shapefile_without_its_system_needs_one(tmp_path):
    STATE_PLANE.to_file(path := tmp_path / "streets.shp")
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match=r"(?s)names no coordinate system.*crs = "):
        read_path("roads", path)
    with pytest.raises(InputError, match="outside the area"):
        read_path("roads", path, 'crs = "EPSG:32618"')
    assert_streets(read_path("roads", path, 'crs = "EPSG:2283"'))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,wkt\n1,POINT (-77 38.8)\n", "it holds points"),
        ('id,wkt\n1,"POLYGON ((-77 38, -77 39, -76 39, -77 38))"\n', "it holds polygons"),
        ('id,wkt\n1,"LINESTRING (38.8 -77, 38.9 -77)"\n', "the latitude first"),
        ("name,latitude,longitude\nOak,38.8,-77\n", "no lines were found"),
        ("<?xml version='1.0'?><gpx></gpx>", "neither KML nor OpenStreetMap"),
    ],
)
def test_what_is_no_file_of_roads_is_refused(read, content, cause):
    assert cause in read.refusal("roads", content)


def test_points_are_read_as_signals_if_a_mapping_says_so(read):
    result = read("roads", "id,wkt\n7,MULTIPOINT ((-77 38.8))\n", 'constants.control = "signal"')
    assert stored(result, "control", "geometry") == [("signal", "POINT (-77 38.8)")]


def test_bad_rows_are_quarantined(read):
    bad = [
        "",
        "LINESTRING (-77 38.8",
        "LINESTRING (0 0, -77 38.8)",
        "POINT (-77 38.8)",
        "CIRCULARSTRING (0 0, 1 1, 2 0)",
    ]
    result = read("roads", text_of([["name", "geometry"], *(["Oak", each] for each in (*LINES, *bad))]))
    assert result["geometry"] == LINES
    assert [row["line"] for row in result.rejected] == [4, 5, 6, 7, 8]
    assert "0/0" in result.rejected[2]["reason"]

"""The routes and pages on a project that has no list, no counts and no index."""

import io
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from PIL import Image

from tests.web.projects import all_rows, get, serving
from tests.web.town import SIDE, town_crashes
from vttsi_pipeline.data_contracts.screening import RANKINGS
from vttsi_pipeline.project import Project
from vttsi_pipeline.web import schemas


@pytest.fixture
def town_copy(town_project, tmp_path):
    return Project.open(
        shutil.copytree(town_project, tmp_path / "town", ignore=shutil.ignore_patterns("dagster"))
    )


def found_names(town, text):
    ids = town.get("/find", params={"text": text}).json()
    return [row["name"] for row in all_rows(town, "ranking") if row["intersection_id"] in ids]


def test_every_route_and_page_answers(town):
    site = get(town, "ranking", limit=1)["rows"][0]["intersection_id"]
    pages = [
        "/",
        "/ranked",
        "/outlook",
        "/screening?users=vru&page=99",
        "/quality",
        "/docs",
        f"/intersection?id={site}",
    ]
    for address in [*pages, *get(town, "meta")["reports"].values()]:
        assert town.get(address).status_code == 200, address
    for route in town.get("/openapi.json").json()["paths"]:
        assert town.get(route).status_code == 200, route
        if route.removeprefix("/api/v1/") not in ("/health", "meta", "kpi"):
            assert town.get(route, params={"format": "csv", "intersection": site}).status_code == 200, route
    assert "only where there are counts or V2X" in town.get("/scores").text
    assert {each["properties"]["status"] for each in get(town, "intersections")["features"]} == {"missing"}


def test_each_ranking_is_the_stored_one(town, town_project):
    stored = Project.open(town_project).lake.read("screening").to_pandas().set_index("intersection_id")
    available = [each["name"] for each in get(town, "meta")["rankings"] if not each["unavailable"]]
    assert available == list(RANKINGS)
    for by, ranking in RANKINGS.items():
        schemas.Ranking.model_validate(get(town, "ranking", by=by, limit=5))
        rows = pd.DataFrame(all_rows(town, "ranking", by=by, limit=400)).set_index("intersection_id")
        assert len(rows) == SIDE**2 and rows["forecast_per_year"].is_monotonic_decreasing
        columns = {
            "rank": ranking.rank,
            "forecast_per_year": ranking.measure,
            "observed_crashes": ranking.observed,
        }
        for name, column in columns.items():
            assert rows[name].tolist() == stored.loc[rows.index, column].tolist()
    ksi = sum(row["observed_crashes"] for row in all_rows(town, "ranking", by="ksi"))
    assert ksi == town_crashes()["severity"].isin(["K", "A"]).sum()


def test_a_ranking_that_the_results_cannot_give_is_refused_with_its_reason(town_copy):
    rows = town_copy.lake.read("screening").drop_columns(["crash_cost_per_year", "forecast_rank"])
    measure = rows.schema.get_field_index(RANKINGS["ksi"].measure)
    rows = rows.set_column(measure, rows.field(measure), pa.nulls(len(rows), pa.float64()))
    town_copy.lake.write("screening", rows, unavailable={"ksi": "No A in the file."})
    with serving(town_copy.folder) as client:
        reasons = {each["name"]: each["unavailable"] for each in get(client, "meta")["rankings"]}
        assert reasons["ksi"] == "No A in the file." and "earlier release" in reasons["cost"]
        refusal = client.get("/api/v1/ranking?by=ksi")
        assert refusal.status_code == 409 and "No A in the file." in refusal.json()["detail"]
        page = get(client, "ranking", limit=3)
        assert [row["rank"] for row in page["rows"]] == [1, 2, 3] and page["curve"] is None
        assert "No A in the file." in client.get(f"/intersection?id={rows[0][0]}").text


@pytest.mark.parametrize(
    ("text", "words", "count"),
    [
        ("king & cote des neiges", ["King", "Côte"], 1),
        ("CÔTE-DES-NEIGES ROAD at King Street West", ["King", "Côte"], 1),
        ("oconnor st/sondre", ["O'Connor", "Søndre"], 1),
        ("5th ave and king", ["King", "5th"], 1),  # Not 15th, nor 25th.
        ("king", ["King"], SIDE),  # Not Parking.
        ("ondre", ["Søndre"], SIDE),
        ("king .* (zzz", [], 0),
        ("%", [], 0),
    ],
)
def test_search_by_street_names(town, text, words, count):
    names = found_names(town, text)
    assert len(names) == count and all(word in name for name in names for word in words)


def test_the_screening_page_is_paged_and_searched(town):
    assert town.get("/screening?page=2").text.count('<th scope="row">') == 100
    assert town.get("/screening?find=king").text.count('<th scope="row">') == SIDE
    assert "No site matches" in town.get("/screening?find=zzz").text


def test_a_crash_without_a_date_is_in_no_period_shorter_than_its_month_or_year(town):
    time = town_crashes()["time"]
    of_2019, of_june = (time.dt.year == 2019).sum(), (time.dt.strftime("%Y-%m") == "2020-06").sum()
    periods = {
        ("2019-12-31", "2019-12-31"): (0, of_2019),
        ("2019-01-01", "2019-12-31"): (of_2019, 0),
        ("2020-06-02", "2020-06-30"): (0, of_june),
        ("2020-06-01T00:00+05:30", "2020-07-01T00:00+05:30"): (of_june, 0),
    }
    for (start, end), (surely, maybe) in periods.items():
        kpi = get(town, "kpi", start=start, end=end)
        assert (kpi["crashes"], kpi["undated_crashes"]) == (surely, maybe), start
        assert len(all_rows(town, "crashes", start=start, end=end)) == surely


def test_the_backdrop_draws_the_roads_where_they_are(town_copy):
    lines = ["LINESTRING (-9 0, 0 0)", "LINESTRING (9 0, 9 -30)", "POINT (12 12)"]
    town_copy.lake.write("roads", pa.table({"geometry": lines, "road_class": ["local", "arterial", None]}))
    box = {"left": 0.45, "right": 0.55, "bottom": 0.45, "top": 0.55, "width": 100, "height": 100}
    with serving(town_copy.folder) as client:
        shades = np.array(Image.open(io.BytesIO(client.get("/backdrop.png", params=box).content)))
    expected = np.zeros((100, 100), bool)  # A degree is 100 / 36 pixels at the equator.
    expected[49:51, 24:51] = expected[49:, 74:77] = True
    assert not shades[~expected].any() and shades[50, 26:49].all() and shades[51:, 75].all()

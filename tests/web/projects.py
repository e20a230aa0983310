"""A server in a thread, and a small project with everything that is awkward to show."""

import shutil
import socket
import threading
from contextlib import contextmanager
from datetime import UTC, date, datetime
from unittest import mock

import httpx
import pandas as pd
import pyarrow as pa
import uvicorn

from vttsi_pipeline.project import Project
from vttsi_pipeline.storage import encoding
from vttsi_pipeline.web.app import create_app

SCRIPT, QUOTE, PATH, FORMULA = "<script>alert(1)</script>", "x' OR 1=1", "../a/b?c=d&e#f %41+é", '=1+"2",3'
MARKUP = '<a href="/x">Elm</a> <img src=x onerror=alert(1)> %{x}'
STOPPED, FILLED, NEVER = "S05", "S06", "S07"
_IDS = {"S11": SCRIPT, "S02": QUOTE, "S03": PATH, "S04": FORMULA}
_NAMES = {SCRIPT: None, QUOTE: None, PATH: MARKUP}
# New York's clocks went back at 06:00 UTC on 3 November.
DAYS = [date(2024, 11, day) for day in range(1, 6)]
STOP = datetime(2024, 11, 2, 22, tzinfo=UTC)


@contextmanager
def serving(folder, **options):
    """Yields an HTTP client of the application, which listens on loopback."""
    app = create_app(Project.open(folder), **options)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            with httpx.Client(base_url=url, trust_env=False, timeout=120) as client:
                client.url = url
                yield client
        finally:
            server.should_exit = True
            thread.join()


def get(client, route, **query):
    """`start` and `end` stand for `from` and `to`."""
    names = {"start": "from", "end": "to"}
    response = client.get(f"/api/v1/{route}", params={names.get(n, n): v for n, v in query.items()})
    assert response.status_code == 200, response.text
    return response if query.get("format") == "csv" else response.json()


def all_rows(client, route, **query):
    pages = [get(client, route, **query)]
    while pages[-1]["next"]:
        pages.append(client.get(pages[-1]["next"]).json())
    return [row for page in pages for row in page["rows"]]


def properties(client, **query):
    return {each["id"]: each["properties"] for each in get(client, "intersections", **query)["features"]}


def make_odd(demo_folder, folder):
    """Five of the demo's days, moved over a clock change, with hostile ids and names, in small row groups.

    STOPPED falls silent at STOP, FILLED is imputed on the last day, and NEVER has no counts.
    """
    shutil.copytree(demo_folder / "output" / "models", folder / "output" / "models")
    (folder / "vttsi.toml").write_text(f"name = '{SCRIPT}'\ntimezone = 'America/New_York'\n")
    source, target = Project.open(demo_folder).lake, Project.open(folder).lake
    shift = source.days("index")[1] - DAYS[0]
    with mock.patch.object(encoding, "ROW_GROUP_ROWS", 150):
        for table in ("intersections", "crashes", "matched_crashes", "screening"):
            target.write(table, _changed(source.read(table), shift))
        for table in ("index", "bin_features", "events"):
            for day in DAYS:
                target.write(table, _changed(source.read(table, day + shift), shift), day)
    report = source.read("ingestion", "counts").to_pandas().assign(file=MARKUP, status="refused")
    target.write("ingestion", pa.Table.from_pandas(report[:1]), "counts", errors=[SCRIPT], warnings=[QUOTE])


def _changed(table, shift):
    rows = table.to_pandas(types_mapper=pd.ArrowDtype)
    rows["intersection_id"] = ids = rows["intersection_id"].astype(object).replace(_IDS)
    for time in {"bin_start", "timestamp"} & set(rows):
        rows[time] -= shift
    if "name" in rows:
        rows["name"] = [_NAMES.get(id_, name) for id_, name in zip(ids, rows["name"], strict=True)]
    if "data_quality" in rows:
        rows.loc[(ids == FILLED) & (rows["bin_start"].dt.date == DAYS[-1]), "data_quality"] = "imputed"
    if "bin_start" in rows:
        rows = rows[(ids != NEVER) & ((ids != STOPPED) | (rows["bin_start"] < STOP))]
        rows = rows.sort_values(["intersection_id", "bin_start"])
    return pa.Table.from_pandas(rows, table.schema, preserve_index=False)

"""The dashboard's pages. The maps and a site's page fetch their numbers from the API."""

import math
import shlex
from collections import Counter
from datetime import UTC, datetime
from typing import Annotated, Any, Literal
from urllib.parse import parse_qs

import pyarrow as pa
import pyarrow.compute as pc
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.periods import BIN, day_ranges
from vttsi_pipeline.steps.inputs.tallies import stored_tally
from vttsi_pipeline.web.access import Token
from vttsi_pipeline.web.api import queries
from vttsi_pipeline.web.api.encoding import json_response, records
from vttsi_pipeline.web.api.meta import freshness, input_findings
from vttsi_pipeline.web.api.routes import Stored
from vttsi_pipeline.web.api.site_scores import site_scores
from vttsi_pipeline.web.dashboard.backdrop import draw_backdrop
from vttsi_pipeline.web.dashboard.reference import describe_api
from vttsi_pipeline.web.dashboard.rendering import REPORT_TITLES, render, render_bare, shows_outlook
from vttsi_pipeline.web.dashboard.site_facts import describe_origin, long_run, outlook_basis, years_on_record
from vttsi_pipeline.web.stored.lake_reader import SITE, is_among
from vttsi_pipeline.web.stored.latest import days_scored
from vttsi_pipeline.web.stored.rankings import NO_SCREENING, screening_rows
from vttsi_pipeline.web.stored.results import Refusal, Results
from vttsi_pipeline.web.stored.search import found_ids

router = APIRouter(include_in_schema=False)

_MOST_LISTED = 500
_ROWS_PER_PAGE = 100
_NO_OUTLOOK = 'An outlook needs a model for these settings, of the method "calibrated". `vttsi run` fits it.'
_OF_SCORES = frozenset(("at", "span", "statistic", "band", "view", "alpha", "severity"))
_LONGEST_FORM = 16_384
_TALLIES = ("rows_read", "accepted", "duplicate", "quarantined")
# Reports are self-contained. The sandbox keeps whatever script they hold away from the API.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; img-src data: blob:; font-src data:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'; frame-ancestors 'self'"
)
Edge = Annotated[float, Query(ge=-1000, le=1000)]
SearchText = Annotated[str, Query(max_length=200)]
Pixels = Annotated[int, Query(ge=1, le=2400)]


@router.get("/")
def home_page(request: Request, results: Stored) -> Response:
    """The scores while they are live, or if the address asks about them. Otherwise the ranked map."""
    wants_scores = not freshness(results).stale or not _OF_SCORES.isdisjoint(request.query_params)
    if results.extent() and (wants_scores or not results.reader.has_rows("screening")):
        return scores_page(request, results)
    return ranked_page(request, results)


@router.get("/ranked")
def ranked_page(request: Request, results: Stored) -> Response:
    if not results.reader.has_rows("screening"):
        return _not_run(request, results, NO_SCREENING)
    return _map(request, results, "ranked", "Ranked map", **_about_screening(results))


@router.get("/scores")
def scores_page(request: Request, results: Stored) -> Response:
    if results.extent() is None:
        return _not_run(
            request,
            results,
            "Scores are observed only where there are counts or V2X messages, and none is scored.",
        )
    return _map(request, results, "scores", "Observed scores")


@router.get("/outlook")
def outlook_page(request: Request, results: Stored) -> Response:
    if not shows_outlook(results):
        return _not_run(request, results, _NO_OUTLOOK)
    return _map(request, results, "outlook", "Next 7 days", basis=outlook_basis(results))


@router.get("/intersection")
def intersection_page(
    request: Request, results: Stored, site: Annotated[str, Query(alias="id")], show: str = ""
) -> Response:
    if not _has_results(results):
        return _not_run(request, results)
    sites = results.sites()
    sites.chosen([site])
    position = sites.positions[site]
    row = sites.rows.slice(position, 1).to_pylist()[0]
    runs = [[str(day) for day in run] for run in day_ranges(days_scored(results, sites, position), bridge=6)]
    facts = {"origin": describe_origin(row), "years": years_on_record(results), **long_run(results, site)}
    wants_outlook = show == "outlook"
    scores = (
        "outlook" if shows_outlook(results) and (wants_outlook or not runs) else "observed" if runs else ""
    )
    layout = {
        "scores": scores,
        "basis": outlook_basis(results),
        "record_first": not (runs or wants_outlook),
    }
    return render(request, "intersection", row["name"] or site, site=row, runs=runs, **facts, **layout)


@router.get("/screening")
def screening_page(
    request: Request,
    results: Stored,
    users: Literal["all", "vru"] = "all",
    find: SearchText = "",
    page: Annotated[int, Query(ge=1)] = 1,
) -> Response:
    rows = screening_rows(results)
    prefix, study = "vru_" if users == "vru" else "", records(rows.slice(0, 1))[0]
    if find.strip():
        rows = rows.filter(is_among(rows[SITE], found_ids(results, find)))
    last_page = max(math.ceil(len(rows) / _ROWS_PER_PAGE), 1)
    page = min(page, last_page)
    first = (page - 1) * _ROWS_PER_PAGE
    shown = rows.take(pc.sort_indices(rows[f"{prefix}rank"])[first : first + _ROWS_PER_PAGE])
    turns = {"Previous": page - 1, "Next": page + 1}
    return render(
        request,
        "screening",
        "Network screening",
        rows=records(shown),
        prefix=prefix,
        study=study,
        find=find,
        first=first,
        found=len(rows),
        turns={
            label: f"?{request.url.include_query_params(page=to).query}"
            for label, to in turns.items()
            if 1 <= to <= last_page
        },
        treatments=_rows(results, "before_after"),
        **_about_screening(results),
    )


@router.get("/find")
def find_sites(results: Stored, text: SearchText) -> Response:
    """The ids of the sites that a search finds."""
    return json_response(found_ids(results, text))


@router.get("/quality")
def quality_page(request: Request, results: Stored) -> Response:
    files = _rows(results, "ingestion")
    kinds: dict[str, Counter[str]] = {}
    for file in files:
        kinds.setdefault(file["kind"], Counter()).update({"files": 1} | {n: file[n] or 0 for n in _TALLIES})
    files.sort(key=lambda file: (file["status"] == "used", not file["quarantined"]))
    current = freshness(results)
    sites, uncounted = [], 0
    if current.newest_bin:
        # A V2X feed's bin in progress is imputed at every site, which says nothing of their sensors.
        ended = max(min(current.newest_bin, datetime.now(UTC) - BIN), current.first_bin or current.newest_bin)
        scores = site_scores(results, queries.SitesQuery(at=ended))[0]
        known = results.sites().traits((SITE, "source"))
        ids = known.filter(pc.field("source").isin(["list", "recordings"]))[SITE].to_pylist()
        is_expected = pc.field(SITE).isin(pa.array(ids, pa.string()))
        sites = records(scores.filter((pc.field("status") != "missing") | is_expected))
        uncounted = len(scores) - len(sites)
    return render(
        request,
        "quality",
        "Data quality",
        files=files,
        kinds=kinds,
        tallies={kind: tally for kind in INPUTS if (tally := stored_tally(results.project, kind))},
        most=_MOST_LISTED,
        model=next(reversed(results.models()), None),
        freshness=current,
        sites=sites,
        uncounted=uncounted,
        is_ranked=results.reader.has_rows("screening"),
        silent=sorted(
            (site for site in sites if site["status"] != "observed"),
            key=lambda site: (site["retired"], not site["sensor_fault"]),
        ),
        timezone=results.project.config.timezone,
        errors=input_findings(results, "errors"),
        warnings=[*input_findings(results, "warnings"), *results.reader.notes("sites").get("warnings", ())],
    )


@router.get("/reports/{name}")
def report_page(request: Request, results: Stored, name: str) -> Response:
    """A report within the dashboard, or by itself if the name ends in .html."""
    path = results.reports().get(name.removesuffix(".html"))
    try:
        if path and name.endswith(".html"):
            return HTMLResponse(path.read_bytes(), headers={"Content-Security-Policy": _REPORT_POLICY})
    except FileNotFoundError:
        path = None
    if path is None:
        raise Refusal(
            404, "There is no such report. `vttsi run` and `vttsi validate` write those that apply."
        )
    return render(request, "report", REPORT_TITLES.get(name, "Model card"), source=f"/reports/{name}.html")


@router.get("/docs")
def reference_page(request: Request) -> Response:
    return render(request, "reference", "API", **describe_api(request.app.openapi()))


@router.get("/backdrop.png")
def backdrop(
    results: Stored,
    left: Edge,
    bottom: Edge,
    right: Edge,
    top: Edge,
    width: Pixels,
    height: Pixels,
    severity: Annotated[list[queries.Severity] | None, Query()] = None,
) -> Response:
    if min(right - left, top - bottom) < 1e-12:
        raise Refusal(422, "The box is empty. `left` must be less than `right`, and `bottom` than `top`.")
    picture = draw_backdrop(results, (left, bottom, right, top), (width, height), severity or ())
    return Response(picture, media_type="image/png")


@router.post("/login")
async def login(request: Request) -> Response:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _LONGEST_FORM:
            raise Refusal(413, "That is too long to be the token.")
    form = {name: values[0] for name, values in parse_qs(body.decode(errors="replace")).items()}
    token: Token | None = request.app.state.token
    target = form.get("next", "/")
    if not (target.startswith("/") and target.isprintable()) or target[1:2] in ("/", "\\"):
        target = "/"
    if token and not token.matches(form.get("token", "")):
        return render_bare("login", "Sign in", 401, target=target, wrong=True)
    response = RedirectResponse(target, 303)
    if token:
        response.set_cookie(
            *token.cookie, httponly=True, samesite="lax", secure=request.url.scheme == "https"
        )
    return response


def _map(request: Request, results: Results, name: str, title: str, **values: Any) -> Response:
    backdrop = {"tiles": request.app.state.tiles, "has_roads": results.reader.has_rows("roads")}
    return render(request, name, title, path=f"/{name}", **backdrop, **values)


def _about_screening(results: Results) -> dict[str, Any]:
    warnings = results.reader.notes("screening").get("warnings", ())
    return {"has_report": "screening" in results.reports(), "warnings": warnings}


def _has_results(results: Results) -> bool:
    return results.reader.has_rows("screening") or results.extent() is not None


def _not_run(request: Request, results: Results, if_run: str = "") -> Response:
    """`if_run` says why a project that has other results lacks those of this page."""
    revision, project = results.revision(), results.project
    if if_run and _has_results(results):
        raise Refusal(404, if_run)
    return render(
        request,
        "not_run",
        "No results yet",
        folder=shlex.quote(str(project.folder)),
        errors=input_findings(results, "errors"),
        crash_files=len(project.input_files("crashes")),
        revision=revision,
    )


def _rows(results: Results, table: str) -> list[dict[str, Any]]:
    tables = (results.reader.read(table, part) for part in results.reader.parts(table))
    return [row for rows in tables if rows is not None for row in records(rows)]

"""The routes under /api/v1/outlook."""

import bisect
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, ClassVar, Literal

import pyarrow as pa
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, field_validator

from vttsi_pipeline.data_contracts.outlook import OUTLOOK, OUTLOOK_HOURS, QUALITY
from vttsi_pipeline.data_contracts.schema import TableSchema
from vttsi_pipeline.errors import UsageError, VttsiError
from vttsi_pipeline.periods import DAY, day_start, days_between
from vttsi_pipeline.steps.index.index_rows import INDEX_SCHEMA
from vttsi_pipeline.steps.outputs.outlook import DEFAULT_PERIOD, check_request, outlook_models
from vttsi_pipeline.steps.outputs.outlook_hours import hour_holding, hourly, most_worth_attention
from vttsi_pipeline.web.api import queries, routes
from vttsi_pipeline.web.api.encoding import csv_response, decoded, json_response, records
from vttsi_pipeline.web.api.listings import Listing
from vttsi_pipeline.web.api.paging import Cursor, Pieces
from vttsi_pipeline.web.api.routes import _OR_CSV, Stored, _page
from vttsi_pipeline.web.schemas import Strict, row_model
from vttsi_pipeline.web.stored.lake_reader import is_among
from vttsi_pipeline.web.stored.outlook import outlook_of
from vttsi_pipeline.web.stored.results import Refusal, Results

LONGEST_SEARCH = 14 * DAY
_HOUR = timedelta(hours=1)

router = APIRouter(prefix=f"{routes.router.prefix}/outlook", responses=routes.router.responses)
OutlookRow = row_model("OutlookRow", OUTLOOK, (*OUTLOOK.names[:2], QUALITY.name))
OutlookHour = row_model("OutlookHour", OUTLOOK_HOURS, (*OUTLOOK_HOURS.names[:2], QUALITY.name))


class _Period(Strict):
    start: datetime = Field(alias="from", description="The start of the period.")
    end: datetime = Field(alias="to", description="Its end, not included.")


class OutlookPage(_Period):
    rows: list[OutlookRow] = Field(description="The rows of this page.")  # type: ignore[valid-type]
    next: str | None = Field(description="The path and query of the next page; null after the last.")


class OutlookHours(_Period):
    rows: list[OutlookHour] = Field(description="The hours.")  # type: ignore[valid-type]


class _SomeColumns(queries.Query):
    table: ClassVar[TableSchema]
    columns: str | None = Field(None, description="The columns besides the key, with commas. Default: all.")

    @field_validator("columns")
    @classmethod
    def _are_columns(cls, text: str | None) -> str | None:
        for unknown in sorted(set(text.split(",")) - set(cls.table.names)) if text else ():
            raise ValueError(f"{unknown!r} is none of {', '.join(cls.table.names)}")
        return text

    @property
    def shown(self) -> list[str]:
        """No choice of columns drops the key, or the mark that the rows are an outlook."""
        names = self.table.names
        return (
            list(dict.fromkeys([*names[:2], *self.columns.split(","), QUALITY.name]))
            if self.columns
            else names
        )


class BinsQuery(_SomeColumns, queries.RowsQuery):
    table = OUTLOOK
    band: queries.Bands = Field([])


class _HoursQuery(queries.Query):
    format: Literal["json", "csv"] = Field("json", description="CSV has the rows alone.")


class HourQuery(_SomeColumns, _HoursQuery):
    table = OUTLOOK_HOURS
    at: queries.Start | None = Field(None, description="A time in the hour, with its offset. Default: now.")


class AttentionQuery(_HoursQuery, queries.Timed):
    limit: int = Field(50, ge=1, le=200, description="How many hours to list.")
    per_site: int = Field(
        2, ge=1, le=7, description="The most hours of one intersection, each on another day."
    )


def has_outlook(results: Results) -> bool:
    try:
        return bool(outlook_models(results.project))
    except VttsiError:
        return False


@router.get("", response_model=OutlookPage, responses=_OR_CSV)
def outlook(request: Request, results: Stored, query: Annotated[BinsQuery, Query()]) -> Response:
    """The index at usual traffic, by UTC day, intersection and time. By default, for the next seven days."""
    ids, (start, end) = _ids(results, query), _period(results, query)
    _check(len(ids), start, end)
    source, cursor = outlook_of(results), Cursor.decode(query.cursor) if query.cursor else None

    def read(parts: list[str]) -> Pieces:
        spans = [(ids, parts)]
        if cursor and cursor.after and parts[:1] == [cursor.part]:  # Earlier pages are not scored again.
            spans = [(ids[bisect.bisect_left(ids, cursor.after[0]) :], parts[:1]), (ids, parts[1:])]
        for some, days in (span for span in spans if span[1]):
            first = max(start, day_start(date.fromisoformat(days[0])))
            for day, rows in source.by_day(
                some, first, min(end, day_start(date.fromisoformat(days[-1]) + DAY))
            ):
                kept = rows.filter(is_among(rows["risk_band"], query.band)) if query.band else rows
                yield str(day), kept.select(query.shown)

    parts = [str(day) for day in days_between(start.date(), end.date()) if day_start(day) < end]
    listing = Listing(OUTLOOK.name, parts, read, decoded(INDEX_SCHEMA.empty_table()).select(query.shown))
    return _page(request, query, listing, {"from": start, "to": end})


@router.get("/hour", response_model=OutlookHours, responses=_OR_CSV)
def outlook_hour(results: Stored, query: Annotated[HourQuery, Query()]) -> Response:
    """One row per intersection, for one hour of the local clock."""
    ids, start = _ids(results, query), _hour(results, query.at)
    _check(len(ids), start, start + _HOUR)
    rows = hourly(outlook_of(results), ids, start, start + _HOUR)
    return _hours(rows.select(query.shown), query, start, start + _HOUR)


@router.get("/attention", response_model=OutlookHours, responses=_OR_CSV)
def outlook_attention(results: Stored, query: Annotated[AttentionQuery, Query()]) -> Response:
    """The hours with the most expected harm, worst first. By default, those of the next seven days."""
    ids, (start, end) = _ids(results, query), _period(results, query)
    if end - start > LONGEST_SEARCH:
        raise Refusal(422, f"The period is longer than {LONGEST_SEARCH.days} days. Ask for a part of it.")
    start = _hour(results, start)
    end = start - (start - end) // _HOUR * _HOUR
    _check(1, start, end)
    rows = most_worth_attention(outlook_of(results), ids, start, end, query.limit, query.per_site)
    return _hours(rows, query, start, end)


def _ids(results: Results, query: queries.Query) -> list[str]:
    sites = results.sites()
    return sorted(sites.chosen(query.intersection) or sites.positions)


def _hour(results: Results, time: datetime | None) -> datetime:
    return hour_holding(time or datetime.now(UTC), results.project.config.timezone)


def _period(results: Results, query: queries.Timed) -> tuple[datetime, datetime]:
    start = query.start or _hour(results, None)
    if query.end and query.end <= start:
        raise Refusal(
            422, "`to` is in the past, and the outlook starts now unless `from` is given. Give both."
        )
    return start, query.end or start + DEFAULT_PERIOD


def _check(sites: int, start: datetime, end: datetime) -> None:
    try:
        check_request(sites, start, end)
    except UsageError as error:
        raise Refusal(422, str(error)) from None


def _hours(rows: pa.Table, query: _HoursQuery, start: datetime, end: datetime) -> Response:
    if query.format == "csv":
        return csv_response([rows], OUTLOOK_HOURS.name)
    return json_response({"from": start, "to": end, "rows": records(rows)})

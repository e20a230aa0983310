"""What a site's page says without a request of its own: where the site comes from, and how it ranks."""

from typing import Any
from zoneinfo import ZoneInfo

import pyarrow.compute as pc

from vttsi_pipeline.web.stored.lake_reader import SITE
from vttsi_pipeline.web.stored.rankings import TABLE, describe_rankings, ranked_sites
from vttsi_pipeline.web.stored.results import Results

_SOURCES = {
    "list": "From the project's list of intersections",
    "roads": "Found in the road network",
    "crashes": "Found where crashes gather",
    "recordings": "The place of a recording, or of a V2X MAP",
}
_KINDS = {"junction": "Junction", "midblock": "Mid-block site"}
_CONTROLS = {"signal": "signal", "stop": "stop sign", "yield": "yield sign", "none": "no control"}


def describe_origin(site: dict[str, Any]) -> str:
    classes = [name for name in (site.get("road_class"), site.get("minor_road_class")) if name]
    traits = [
        _KINDS.get(site.get("kind") or ""),
        site.get("legs") and f"{site['legs']:g} legs",
        _CONTROLS.get(site.get("control") or "", site.get("control")),
        " with ".join(classes),
        site.get("aadt") and f"{site['aadt']:,.0f} vehicles per day",
    ]
    parts = [_SOURCES[site.get("source") or "list"], ", ".join(filter(None, traits))]
    return " ".join(f"{part[0].upper()}{part[1:]}." for part in parts if part)


def long_run(results: Results, site_id: str) -> dict[str, Any]:
    """The site's row of the screening, and its place in each ranking. Neither if it is newer than those."""
    screened = results.reader.read(TABLE, ids=(site_id,))
    forecasts = []
    for ranking in describe_rankings(results) if screened else ():
        entry = {**ranking.model_dump(), "by": ranking.name}
        if not ranking.unavailable:
            rows = ranked_sites(results, ranking.name)
            own = rows.filter(pc.field(SITE) == site_id).to_pylist()
            entry |= {**own[0], "sites": len(rows)} if own else {"unavailable": "This site has no forecast."}
        forecasts.append(entry)
    return {"screened": screened.to_pylist()[0] if screened else None, "forecasts": forecasts}


def years_on_record(results: Results) -> list[int]:
    """The first and last local year of the project's crashes."""
    footer, zone = results.reader.footer("crashes"), ZoneInfo(results.project.config.timezone)
    years = [time.astimezone(zone).year for time in footer.ends("timestamp")] if footer else []
    return [min(years), max(years)] if years else []


def outlook_basis(results: Results) -> dict[str, Any]:
    """Where the crash records end, and whether enough of them have a time of day to tell the hours apart."""
    if not (rows := results.reader.read(TABLE)):
        return {}
    return {
        "last_month": rows["last_month"][0].as_py(),
        "has_hours": rows["worst_hours"].null_count < len(rows),
    }

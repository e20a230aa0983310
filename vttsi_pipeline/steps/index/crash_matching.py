"""Brings `matched_crashes` up to date, with the hashes by day and month that later steps plan by."""

from typing import Any

import numpy as np
import pyarrow as pa

from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.features.matching import is_gathered, match_crashes
from vttsi_pipeline.ingest.checks.datum import check_datum
from vttsi_pipeline.ingest.checks.default_points import check_default_points
from vttsi_pipeline.periods import DAY_US, day_numbered
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.checks import Check
from vttsi_pipeline.steps.inputs.sites import kept_default_points, refresh_sites, without_false_positions
from vttsi_pipeline.steps.inputs.table_checks import matching_implausibilities
from vttsi_pipeline.storage.digests import group_digests
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Notes
from vttsi_pipeline.storage.versions import RELEASE

TABLE = "matched_crashes"


def refresh_matched_crashes(project: Project) -> Check:
    lake = project.lake
    # A run may have selected this asset without `sites`.
    if (sites := refresh_sites(project)).errors:
        return sites
    with lake.lock(TABLE):
        if needs_matching(project) and (errors := _match(project)):
            return Check.of("plausible", "", errors)
        notes = lake.notes(TABLE)
    return Check.of("plausible", describe_matching(notes), warnings=notes["warnings"])


def needs_matching(project: Project) -> bool:
    lake = project.lake
    return lake.notes(TABLE).get("stamp") != _stamp(
        project, lake.notes("crashes"), lake.notes(lake.sites_table)
    )


def describe_matching(notes: Notes) -> str:
    located, at_listed = notes["crashes"] - notes["unlocated"], notes.get("at_listed")
    text = (
        f"{notes['rows']:,} of {notes['crashes']:,} crashes are matched to an intersection; "
        f"{notes['unlocated']:,} have no usable position."
    )
    if at_listed is None or at_listed == located:
        return text
    outside = f"{located - at_listed:,} of the located crashes ({1 - at_listed / located:.1%}) lie outside your list."
    advice = " Set extend = true under [network] to rank their places too." * (notes["rows"] == at_listed)
    return f"{text}\n{outside}{advice}"


def matched_notes(project: Project) -> Notes:
    notes = project.lake.notes(TABLE)
    if not notes:
        raise VttsiError("Crashes have not been matched yet. Run `vttsi run`, or the `ingest` job, first.")
    return notes


def _stamp(project: Project, crashes: Notes, sites: Notes) -> str:
    return hash_values(RELEASE, crashes.get("digest"), sites.get("digest"), project.config.features)


def _match(project: Project) -> list[str]:
    lake = project.lake
    (crashes, crash_notes), (sites, site_notes) = map(lake.read_with_notes, ("crashes", lake.sites_table))
    if crashes is None or sites is None:
        raise VttsiError("Crashes and intersections have not been read yet. Run the `ingest` job first.")
    every, intersections = without_false_positions(project, crashes.to_pandas()), sites.to_pandas()
    matched = match_crashes(every, intersections, project.config.features)
    findings = matching_implausibilities(every, intersections, len(matched))
    fixed = intersections[~is_gathered(intersections)]
    findings += check_datum(every, fixed, project.config.features.match_radius_m)
    findings += check_default_points(kept_default_points(project, every))
    if errors := [finding.message for finding in findings if finding.blocking]:
        return errors
    schema = crashes.schema.append(pa.field("distance_m", pa.float64()))
    in_order = matched.astype({"intersection_id": str}).sort_values("timestamp", kind="stable")
    rows = pa.Table.from_pandas(in_order, schema, preserve_index=False)
    days = rows["timestamp"].cast(pa.int64()).to_numpy() // DAY_US
    listed = intersections.loc[intersections["source"] == "list", "intersection_id"]
    names_a_site = every["intersection_id"].isin(intersections["intersection_id"])
    lake.tidy(TABLE)
    lake.write(
        TABLE,
        rows,
        stamp=_stamp(project, crash_notes, site_notes),
        crashes=len(every),
        unlocated=int((every["latitude"].isna() & ~names_a_site).sum()),
        at_listed=int(matched["intersection_id"].isin(listed).sum()) if len(listed) else None,
        warnings=[finding.message for finding in findings],
        days={str(day_numbered(day)): digest for day, digest in group_digests(rows, days).items()},
        months=_months(crashes),
    )
    return []


def _months(crashes: pa.Table) -> dict[str, dict[str, Any]]:
    """For each UTC month, the number of crashes, matched or not, the time of the last, and a hash of them all."""
    times = crashes["timestamp"].to_pandas()
    month = times.dt.tz_localize(None).to_numpy().astype("datetime64[M]").astype(np.int64)
    digests = group_digests(crashes, month)
    return {
        str(np.datetime64(int(number), "M")): {
            "crashes": len(group),
            "last": group.max().isoformat(),
            "digest": digests[number],
        }
        for number, group in times.groupby(month)
    }

"""What `vttsi run` and `vttsi demo` print when they are done."""

from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.assets.plans.stages import Scope
from vttsi_pipeline.cli.terminal import print_table, printable, say
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.index.crash_matching import describe_matching, matched_notes
from vttsi_pipeline.steps.index.models_in_use import models_in_use
from vttsi_pipeline.steps.index.refitting import model_notices
from vttsi_pipeline.steps.inputs.sites import describe_sites
from vttsi_pipeline.steps.outputs.screening_report import report_path

_SHOWN = 10
_MOST_BINS_RANKED = 700_000


def print_summary(project: Project, scope: Scope, has_worked: bool) -> None:
    lake, newest = project.lake, models_in_use(project)[-1]
    rows = {day: count for day in lake.days("index") if (count := lake.notes("index", day).get("rows"))}
    in_scope = {day: count for day, count in rows.items() if scope.covers(day)}
    counted, sites = lake.days("counts"), lake.notes("sites")
    if counted and not in_scope and scope != Scope():
        say(f"Warning: no counts fall on those days. They run from {counted[0]} to {counted[-1]}.")
    elif not has_worked:
        print("Everything was up to date.")
    elif in_scope:
        _print_riskiest(project, in_scope, scope)
    else:
        _print_screened(project)
    if sites["sources"]["list"] < sites["rows"]:
        print(describe_sites(sites))
    print(describe_matching(matched_notes(project)))
    if rows:
        print(
            f"The index holds {sum(rows.values()):,} bins on {len(rows):,} days, {min(rows)} to {max(rows)}."
        )
    pinned = "pinned " if project.config.calibration.pinned_model else ""
    print(
        f"The newest {pinned}model is {newest.model_id}, on data to {newest.trained_until:%Y-%m-%d %H:%M} UTC."
    )
    if why := lake.notes("screening").get("unavailable", {}).get("ksi"):
        print(why)
    for notice in model_notices(project):
        print(printable(notice))
    if rows:
        print(f"  Scores:      {lake.folder / 'index'}  (or `vttsi export`)")
    print("  Ranking:     `vttsi serve` shows its map, and `vttsi export --table screening` saves it")
    if report_path(project).exists():
        print(f"  Report:      {report_path(project)}")
    print(f"  Model card:  {project.models.card_path(newest.model_id)}")
    if any(path.is_file() for path in (project.output / "quarantine").rglob("*.csv")):
        print(f"  Bad rows:    {project.output / 'quarantine'}")


def _print_screened(project: Project) -> None:
    rows = project.lake.read("screening")
    if rows is None:
        return
    worst = rows.sort_by([("forecast_crashes_per_year", "descending")]).slice(0, _SHOWN).to_pylist()
    print(f"\nThe sites of {printable(project.config.name)} with the most crashes to expect:\n")
    print_table(
        ["Site", "Name or position", "Crashes per year", "Forecast per year"],
        (
            [
                row["intersection_id"],
                row["name"] or f"{row['latitude']:.5f}, {row['longitude']:.5f}",
                f"{row['crashes_per_year'] or 0:.1f}",
                f"{row['forecast_crashes_per_year'] or 0:.1f}",
            ]
            for row in worst
        ),
    )
    print()


def _print_riskiest(project: Project, rows_of_day: dict[date, int], scope: Scope) -> None:
    days: list[date] = []
    room = _MOST_BINS_RANKED
    for day in sorted(rows_of_day, reverse=True):
        if room > 0:
            days.append(day)
            room -= rows_of_day[day]
    rows = pa.concat_tables(
        project.lake.read("index", day, ["intersection_id", "safety_index"]) for day in days
    )
    if scope.intersections:
        rows = rows.filter(pc.field("intersection_id").isin(scope.intersections))
    sites = project.lake.read(project.lake.sites_table)
    assert sites is not None
    names = dict(zip(sites["intersection_id"].to_pylist(), sites["name"].to_pylist(), strict=True))
    ranked = rows.group_by("intersection_id").aggregate(
        [("safety_index", how) for how in ("mean", "max", "count")]
    )
    riskiest = ranked.sort_by([("safety_index_mean", "descending")]).slice(0, _SHOWN).to_pylist()
    print(f"\nThe riskiest intersections of {printable(project.config.name)}, {days[-1]} to {days[0]}:\n")
    print_table(
        ["Intersection", "Name", "Mean index", "Peak", "Bins"],
        (
            [
                row["intersection_id"],
                names.get(row["intersection_id"]) or "",
                f"{row['safety_index_mean']:.1f}",
                f"{row['safety_index_max']:.1f}",
                f"{row['safety_index_count']:,}",
            ]
            for row in riskiest
        ),
    )
    print()

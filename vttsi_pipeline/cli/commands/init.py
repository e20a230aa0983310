"""`vttsi init`."""

import json
from typing import Annotated

import typer

from vttsi_pipeline.cli import options
from vttsi_pipeline.errors import UsageError

_TEMPLATE = """\
# Only `timezone` is required. Remove the # from a line to change its default.
name = {name}

# The zone of every timestamp that has no offset, and of the hours of the week.
timezone = {timezone}

# method = "calibrated"    # or "published": the paper's formulas and constants
# speed_unit = "mph"       # or "kmh", "mps"

[ingest]
# max_quarantined_share = 0.05    # a file with more bad rows than this is held back

[network]
# extend = false    # true adds the rest of the city around data/intersections.csv

[features]
# match_radius_m = 76.2    # a crash belongs to the nearest intersection within this distance

[model]
# alpha = 0.7    # weight of the real-time part against the multi-criteria part
# omega_vru = 0.6    # weight of harm to pedestrians and cyclists against harm in vehicles

[live]
# window_days = 30    # how far back the 15-minute partitions reach

[execution]
keep_runs_days = 7    # older runs leave Dagster's history; without this line, all are kept
"""
_DEFAULT_ZONE = "America/New_York"


def command(
    folder: options.Folder,
    timezone: Annotated[
        str | None, typer.Option("--timezone", metavar="TZ", help="An IANA time zone.")
    ] = None,
) -> None:
    """Start a project: a commented vttsi.toml and the data folders."""
    from vttsi_pipeline.config import CONFIG_FILE, Config, parse_settings
    from vttsi_pipeline.ingest.registry import INPUTS, core_inputs

    path, zone = folder / CONFIG_FILE, timezone or _DEFAULT_ZONE
    if path.exists():
        raise UsageError(f"{path} exists already. Edit it, or choose another folder.")
    parse_settings(Config, {"timezone": zone}, "--timezone")
    for table in INPUTS.values():
        if table.place.endswith("/"):
            (folder / "data" / table.place).mkdir(parents=True, exist_ok=True)
    quoted = {"name": json.dumps(folder.resolve().name, ensure_ascii=False), "timezone": json.dumps(zone)}
    path.write_text(_TEMPLATE.format(**quoted), encoding="utf-8")
    print(f"Wrote {path}. Its time zone is {zone}" + ("." if timezone else ": change that if yours differs."))
    print(f"Next, add your files to {folder / 'data'}:")
    for table in sorted((INPUTS[name] for name in core_inputs()), key=lambda each: not each.needs):
        print(f"  {table.place:<20}{table.needs or 'optional'}")
    print("Signal controllers' event logs go in controllers/, with a table named detectors.csv.")
    print("Also optional are treatments.csv, trajectories/, v2x/, signals/ and video/.")
    print("Conflicts and the functional SPF need only such recordings, and no crashes.")
    print(f"`vttsi read KIND FILE` shows how one is understood. Then: vttsi run {folder}")

"""`vttsi conflicts`: the near misses in trajectory or V2X files, without a project."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vttsi_pipeline.cli.recordings_summary import count_conflicts, say_what_was_joined
from vttsi_pipeline.cli.terminal import say
from vttsi_pipeline.errors import InputError, UsageError

if TYPE_CHECKING:
    import pandas as pd

    from vttsi_pipeline.config import Config
    from vttsi_pipeline.steps.recordings.stored import Stored
    from vttsi_pipeline.steps.recordings.windows import Tally

_ENDINGS = (".csv", ".parquet", ".html")


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Trajectories, or logs of BSMs and PSMs, of one scene.",
            show_default=False,
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The table (.csv, .parquet) or the report (.html).")
    ],
    timezone: Annotated[
        str | None, typer.Option(metavar="TZ", help="The time zone of times that have no offset.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="The clock time of second 0.")] = None,
    project: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A project whose settings to use.")
    ] = None,
) -> None:
    """Find the near misses in trajectory or V2X files."""
    _check_output(output, files)
    import tempfile

    from vttsi_pipeline.config import Config, load_config, parse_settings

    config = load_config(project) if project else Config(timezone="UTC")
    if timezone:
        try:
            config = config.model_copy(
                update={"timezone": parse_settings(Config, {"timezone": timezone}, "--timezone").timezone}
            )
        except InputError as error:
            raise UsageError(f"--timezone: {error.cause}.") from None
    began, knows_zone = _start_time(start), bool(timezone or project)
    with tempfile.TemporaryDirectory(prefix="vttsi-") as scratch:
        stored = [
            _read(path, Path(scratch) / str(number), config, began, knows_zone)
            for number, path in enumerate(dict.fromkeys(files))
        ]
        if not (tracked := [each for each in stored if each.windows("trajectories")]):
            cause = (
                f"it was read as {stored[0].layout}, and holds only {' and '.join(stored[0].contents.rows)}"
            )
            raise InputError(
                files[0], cause, "Conflicts need the positions of road users: trajectories, BSM or PSM."
            )
        conflicts, tally = _find(tracked, config)
        _write(output, conflicts, tally, tracked, config)
    _summarise(conflicts, tally, output)


def _check_output(output: Path, files: list[Path]) -> None:
    if output.suffix.lower() not in _ENDINGS or output.is_dir():
        raise UsageError(f"--output must name a file that ends in {', '.join(_ENDINGS)}; {output} does not.")
    if output.resolve() in {path.resolve() for path in files}:
        raise UsageError(f"{output} is an input, and would be overwritten. Choose another name.")


def _start_time(text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise UsageError(f"--start {text!r} is not a time. Write it as 2025-06-30T17:00:00-04:00.") from None


def _read(path: Path, folder: Path, config: "Config", start: datetime | None, knows_zone: bool) -> "Stored":
    from vttsi_pipeline.recordings.readers.recording import Recording
    from vttsi_pipeline.steps.recordings.stored import store

    recording = Recording.configured(path, str(path), config, config.conflicts.for_file(str(path)))
    recording.start = start or recording.start
    recording.timezone = config.timezone if knows_zone else None
    stored = store(recording, folder, config.ingest)
    say("\n  ".join([f"{path}: {stored.layout}, {stored.rows_read:,} rows.", *stored.notes]))
    for warning in stored.warnings:
        say(f"Warning: {warning}")
    if recording.first_fault:
        line, reason = recording.first_fault
        say(f"Warning: {stored.rows_rejected:,} rows were left out. The first is on line {line}: {reason}.")
    return stored


def _find(files: list["Stored"], config: "Config") -> tuple["pd.DataFrame", "Tally"]:
    from vttsi_pipeline.steps.recordings.windows import Tally, join_windows, window_conflicts, work_of

    parts, tally = [], Tally()
    work = list(work_of(files, together=True))
    for done, (source, window) in enumerate(work, 1):
        found, seen = window_conflicts(
            source, window, config.conflicts, lambda rows, _: rows["intersection_id"]
        )
        parts.append(found)
        tally.add(seen.as_notes())
        if done % 8 == 0:
            say(f"  Quarter hours: {done:,} of {len(work):,}")
    if len({(each.dated, each.epsg is None) for each in files}) > 1:
        tally.warnings.append(
            "Files with a clock and without one, or on the map and in their own metres, were measured apart. "
            "To join them, give --start, or `crs` in the settings of --project."
        )
    say_what_was_joined(tally)
    return join_windows(parts), tally


def _write(
    output: Path, conflicts: "pd.DataFrame", tally: "Tally", files: list["Stored"], config: "Config"
) -> None:
    import pyarrow.parquet as pq

    from vttsi_pipeline.data_contracts.conflicts import CONFLICTS
    from vttsi_pipeline.ingest.arrays import with_column
    from vttsi_pipeline.ingest.files.safe_csv import write_csv
    from vttsi_pipeline.storage.files import replacing, write_text
    from vttsi_pipeline.storage.recordings import to_arrow

    if output.suffix.lower() == ".html":
        from vttsi_pipeline.reports.conflicts import render_report
        from vttsi_pipeline.steps.recordings.reporting import Findings, places_of

        title = Path(files[0].name).name + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        notes = [text for each in files for text in each.warnings] + tally.warnings + tally.joined
        places = places_of(conflicts, tally, files, {})
        write_text(
            output, render_report(Findings(title, config.timezone, conflicts, places, tally.filtered, notes))
        )
        return
    rows = to_arrow(conflicts, CONFLICTS)
    if not any(each.dated for each in files):  # Seconds in, seconds out.
        rows = with_column(rows, "timestamp", rows["seconds"])
    with replacing(output) as temporary, temporary.open("wb") as file:
        (write_csv if output.suffix.lower() == ".csv" else pq.write_table)(rows, file)


def _summarise(conflicts: "pd.DataFrame", tally: "Tally", output: Path) -> None:
    from vttsi_pipeline.data_contracts.conflicts import FLAGS

    say(f"{count_conflicts(conflicts)} Wrote {output}.")
    if filtered := ", ".join(f"{rule} {count:,}" for rule, count in tally.filtered.most_common()):
        say(f"Pairs filtered out: {filtered}.")
    for flag, meaning in FLAGS.items():
        if conflicts[flag].any():
            say(f"Warning: check the rows flagged `{flag}` ({conflicts[flag].sum():,}), in which {meaning}.")

"""`vttsi read`: one file as canonical CSV, and how it was understood."""

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vttsi_pipeline.errors import UsageError, VttsiError

if TYPE_CHECKING:
    import pyarrow as pa

    from vttsi_pipeline.config import Config
    from vttsi_pipeline.ingest.preview import Preview


def command(
    kind: Annotated[
        str,
        typer.Argument(help="The table that the file should fill, such as crashes, counts or trajectories."),
    ],
    file: Annotated[Path, typer.Argument(help="The file, as it was downloaded.")],
    project: Annotated[
        Path | None, typer.Option(help="Use this project's settings. Default: the one that holds the file.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The zone of times without an offset, such as America/New_York.")
    ] = None,
    save: Annotated[
        bool,
        typer.Option(
            "--save", help="Print no CSV. Write what was detected into vttsi.toml, for all files like this."
        ),
    ] = False,
) -> None:
    """Print one file as canonical CSV, and on stderr how it was understood and its totals."""
    from vttsi_pipeline.cli.saved_mappings import without_saved
    from vttsi_pipeline.ingest.registry import INPUTS
    from vttsi_pipeline.steps.recordings.reading import KINDS

    if kind not in (*INPUTS, *KINDS):
        raise UsageError(f"There is no input table {kind!r}. Choose one of {', '.join([*INPUTS, *KINDS])}.")
    project = project or _project_around(file)
    if save and project is None:
        raise UsageError(
            f"--save writes to a project's vttsi.toml, and {file} is in no project. "
            "Add --project FOLDER, or start one with `vttsi init FOLDER`."
        )
    if save and timezone:
        raise UsageError(
            "--save reads the file as the project would, so it cannot go with --timezone. "
            "If the file's zone is not the project's, set `timezone` in a mapping."
        )
    config = _settings(project, timezone)
    config = without_saved(config) if save else config
    read = _read_table if kind in INPUTS else _read_recording
    read(kind, file, project, config, bool(project or timezone), save)


def _read_table(
    kind: str, file: Path, project: Path | None, config: "Config", knows_zone: bool, save: bool
) -> None:
    from vttsi_pipeline.cli.saved_mappings import save_mapping
    from vttsi_pipeline.ingest.preview import preview
    from vttsi_pipeline.ingest.reading import Reading
    from vttsi_pipeline.ingest.registry import INPUTS
    from vttsi_pipeline.project import Project
    from vttsi_pipeline.steps.inputs.controllers.preview import detector_tables_beside, preview_log

    reading = Reading(file, INPUTS[kind], config, _name_in(project, file))
    files = Project(project, config).input_files(kind) if project and kind == "crashes" else {}
    beside = [
        Reading(path, INPUTS[kind], config, name) for name, path in files.items() if name != reading.name
    ]

    def alone(settings: "Config") -> "Preview":
        return shown(Reading(file, INPUTS[kind], settings, reading.name))

    shown: Callable[[Reading], Preview] = preview
    if kind == "controllers":
        tables = Project(project, config).input_files("detectors") if project else {}
        shown = partial(preview_log, tables=tables or detector_tables_beside(file))
    result = preview(reading, beside) if reading.name in files else shown(reading)
    _check_zone(file, reading.used_timezone, knows_zone)
    _show(file, result, reading.rows_read, config, save)
    if save and project:
        print(
            "\n".join(save_mapping(project, reading, alone(config) if beside else result, alone)),
            file=sys.stderr,
        )


def _read_recording(
    kind: str, file: Path, project: Path | None, config: "Config", knows_zone: bool, save: bool
) -> None:
    from vttsi_pipeline.cli.saved_mappings import save_mapping
    from vttsi_pipeline.recordings.readers.recording import Recording
    from vttsi_pipeline.steps.recordings.previews import preview_recording

    def opened(settings: "Config") -> Recording:
        name = _name_in(project, file)
        return replace(
            Recording.configured(file, name, settings, settings.conflicts.for_file(name)), kind=kind
        )

    recording = opened(config)
    result, reading = preview_recording(recording, config), recording.reading
    _check_zone(file, bool(reading and reading.used_timezone), knows_zone)
    _show(file, result, recording.rows_read, config, save)
    if save and project:
        report = [f"Nothing needs saving: the format {recording.layout} fixes how it is read."]
        if reading and not recording.has_meta_files:
            report = save_mapping(
                project, reading, result, lambda each: preview_recording(opened(each), each)
            )
        print("\n".join(report), file=sys.stderr)


def _check_zone(file: Path, needs_zone: bool, knows_zone: bool) -> None:
    if needs_zone and not knows_zone:
        raise UsageError(
            f"{file}: its times have no offset. Add --timezone, such as --timezone America/New_York."
        )


def _show(file: Path, result: "Preview", rows_read: int, config: "Config", save: bool) -> None:
    if not save:
        _print_csv(result.table)
    print("\n".join(result.report), file=sys.stderr)
    limit = config.ingest.max_quarantined_share
    if config.ingest.refuses(result.quarantined, rows_read):
        raise VttsiError(
            f"{file}: {result.quarantined:,} of {rows_read:,} rows are quarantined, more than the "
            f"{limit:.0%} that `ingest.max_quarantined_share` allows. "
            "Correct them, or map the file in vttsi.toml."
        )


def _print_csv(table: "pa.Table") -> None:
    from vttsi_pipeline.ingest.files.safe_csv import write_csv

    try:
        write_csv(table, sys.stdout.buffer)
        sys.stdout.flush()
    except BrokenPipeError:  # As under `| head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _project_around(file: Path) -> Path | None:
    from vttsi_pipeline.config import CONFIG_FILE

    return next((folder for folder in file.absolute().parents if (folder / CONFIG_FILE).is_file()), None)


def _settings(project: Path | None, timezone: str | None) -> "Config":
    from vttsi_pipeline.config import CONFIG_FILE, Config, load_config, parse_settings
    from vttsi_pipeline.errors import InputError

    try:
        plain = parse_settings(Config, {"timezone": timezone or "UTC"}, "--timezone")
    except InputError as error:
        raise UsageError(str(error)) from None
    if project is None:
        return plain
    print(f"Settings are from {project / CONFIG_FILE}.", file=sys.stderr)
    config = load_config(project)
    return config.model_copy(update={"timezone": timezone}) if timezone else config


def _name_in(project: Path | None, file: Path) -> str:
    if project and file.absolute().is_relative_to(project.absolute()):
        return file.absolute().relative_to(project.absolute()).as_posix()
    return str(file)

"""`vttsi calibrate`."""

import tomllib
from typing import Annotated, Any

import typer

from vttsi_pipeline.cli import options
from vttsi_pipeline.cli.terminal import say
from vttsi_pipeline.errors import UsageError, VttsiError


def command(
    folder: options.Folder,
    first: Annotated[
        str | None, typer.Option("--from", metavar="MONTH", help="First month, as 2024-03.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="MONTH", help="Last month. Default: the last with data.")
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key of [model].")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Adopt a model even if it does worse.")] = False,
    verbose: options.Verbose = False,
) -> None:
    """Fit the latest month's model, or backfill months. Each sees only data up to its own end."""
    first, last = first and options.month(first, "--from"), last and options.month(last, "--to")
    if first and last and first > last:
        raise UsageError(f"--from {first} is after --to {last}. Swap them.")
    overrides = _overrides(settings or [])
    from vttsi_pipeline.project import Project

    project = Project.open(folder)
    from vttsi_pipeline.assets.plans import stages
    from vttsi_pipeline.cli.runner import running
    from vttsi_pipeline.periods import months_between
    from vttsi_pipeline.steps.index.calibration import recipe_with
    from vttsi_pipeline.steps.index.models_in_use import first_month, latest_month

    recipe_with(project, overrides)
    with running(project, verbose) as runner:
        runner.prepare()
        earliest, latest = first_month(project), latest_month(project)
        asked = months_between(first or last or latest, last or latest)
        months = [month for month in asked if earliest <= month <= latest]
        reach = f"Models can be fitted from {earliest}, when the data start, to {latest}, when the data end."
        if not months:
            raise VttsiError(f"Nothing can be fitted for those months. {reach}")
        if len(months) < len(asked):
            say(f"Warning: {len(asked) - len(months)} months are left out. {reach}")
        for month in months:
            if runner.attempt(stages.calibration_run(month, overrides, force)):
                print(f"{month}: model {project.models.register().adopted[month].model_id} is adopted.")
    runner.raise_faults()
    print("`vttsi run` now rescores the bins that these models cover.")


def _overrides(settings: list[str]) -> dict[str, Any]:
    lines = []
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise UsageError(f"--set {setting!r} has no value. Write it as --set alpha=0.5.")
        is_word = value.replace("_", "").isalpha() and value not in ("true", "false")
        lines.append(f"{key.removeprefix('model.')} = " + (f'"{value}"' if is_word else value))
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"--set cannot be read ({error}). Write values as in vttsi.toml.") from None

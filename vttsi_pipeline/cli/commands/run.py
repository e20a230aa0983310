"""`vttsi run`."""

from vttsi_pipeline.cli import options
from vttsi_pipeline.errors import VttsiError


def command(
    folder: options.Folder,
    first: options.FirstDay = None,
    last: options.LastDay = None,
    intersections: options.Intersections = None,
    verbose: options.Verbose = False,
) -> None:
    """Read and check the inputs, fit a model if needed, and score what is not up to date."""
    days = options.day_range(first, last)
    from vttsi_pipeline.project import Project

    project = Project.open(folder)
    from vttsi_pipeline.assets.plans import stages
    from vttsi_pipeline.cli.recordings_summary import print_recordings_summary
    from vttsi_pipeline.cli.runner import running
    from vttsi_pipeline.cli.summary import print_summary
    from vttsi_pipeline.steps.index.models_in_use import models_in_use
    from vttsi_pipeline.steps.outputs.exports import check_intersections
    from vttsi_pipeline.steps.recordings.sites import has_only_recordings

    if has_only_recordings(project):
        with running(project, verbose) as runner:
            runner.attempt_stages(stages.without_crashes(watching=False))
            runner.show_new_layouts()
        print_recordings_summary(project)
        runner.raise_faults()
        return
    scope = stages.Scope(*days, tuple(intersections or ()))
    with running(project, verbose) as runner:
        runner.prepare()
        check_intersections(project, scope.intersections)
        for run in stages.calibration_runs(project, watching=False):
            runner.attempt(run)
        if not models_in_use(project):
            raise VttsiError("There is no model in use, so nothing was scored.")
        scored = runner.execute_all(stages.scoring_runs(project, scope))
        screened = project.lake.notes("screening").get("stamp")
        runner.attempt_stages(stages.AFTER_SCORING)
    print_summary(project, scope, bool(scored) or screened != project.lake.notes("screening").get("stamp"))
    runner.raise_faults("Everything else is up to date, and was scored with the models in use.")

"""Takes a command through its planned runs. Dagster is imported only when there is one to execute."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

from vttsi_pipeline.assets.plans import stages
from vttsi_pipeline.assets.plans.runs import PlannedRun
from vttsi_pipeline.cli.terminal import say
from vttsi_pipeline.errors import UsageError, VttsiError
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.postgres import check_connection, postgres_url
from vttsi_pipeline.steps.inputs.tallies import new_layouts

if TYPE_CHECKING:
    import dagster as dg


class Runner:
    def __init__(self, project: Project, stack: ExitStack, verbose: bool) -> None:
        self.project, self._stack, self.verbose = project, stack, verbose
        # What went wrong without stopping the rest.
        self.faults: list[str] = []

    @cached_property
    def instance(self) -> "dg.DagsterInstance":
        from vttsi_pipeline.cli.execution import recording

        return self._stack.enter_context(recording(self.project))

    def execute_all(self, runs: Iterable[PlannedRun]) -> int:
        count = 0
        for run in runs:
            self.execute(run)
            count += 1
        return count

    def attempt(self, run: PlannedRun) -> bool:
        """Go on after a failure. Returns whether the run succeeded."""
        try:
            self.execute(run)
        except VttsiError as error:
            self.faults += [f"{run.label} failed.", str(error)]
            return False
        return True

    def attempt_stages(self, planners: Iterable[stages.Stage]) -> None:
        for plan in planners:
            try:
                runs = plan(self.project)
            except VttsiError as error:
                self.faults.append(str(error))
                continue
            for run in runs:
                self.attempt(run)

    def raise_faults(self, *closing: str) -> None:
        if self.faults:
            raise VttsiError("\n".join(dict.fromkeys([*self.faults, *closing])))

    def prepare(self) -> None:
        """Bring everything up to `bin_features` up to date."""
        project = self.project
        self.attempt_stages(stages.before_ingest(watching=False))
        runs = stages.ingest_runs(project, watching=False)
        # A table that is not read again keeps its warnings.
        for warning in stages.standing_warnings(project, {name for run in runs for name in run.assets}):
            say(f"Warning: {warning}")
        self.execute_all(runs)
        self.show_new_layouts()
        self.execute_all(stages.feature_runs(project))

    def show_new_layouts(self) -> None:
        for tally in new_layouts(self.project):
            say(tally)

    def execute(self, run: PlannedRun) -> None:
        say(run.label)
        from vttsi_pipeline.cli.execution import execute

        self.faults += execute(self.project, self.instance, run, self.verbose)


@contextmanager
def running(project: Project, verbose: bool = False) -> Iterator[Runner]:
    if postgres_url():
        check_connection()
    with ExitStack() as stack:
        runner = Runner(project, stack, verbose)
        # A killed run leaves its lock behind, and opening the instance marks it as failed.
        if any((project.output / "dagster" / "running").glob("*")):
            _ = runner.instance
        try:
            yield runner
        except VttsiError as error:
            if not isinstance(error, UsageError):
                runner.raise_faults(str(error))
            raise

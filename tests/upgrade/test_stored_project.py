"""A project that release 0.1.0 made opens whole, and an ordinary run upgrades it."""

import json
import shutil
import tomllib

import dagster as dg
import pandas as pd
import pytest
from dagster._core.workspace.context import WorkspaceProcessContext
from dagster._core.workspace.load_target import WorkspaceFileTarget

from tests.pipeline.projects import command, configure, versions
from tests.support import REPOSITORY
from tests.web.projects import all_rows, serving
from vttsi_pipeline.cli.app import build_app
from vttsi_pipeline.data_contracts.outputs import INDEX
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.instance import ProjectInstance
from vttsi_pipeline.storage.versions import RELEASE
from vttsi_pipeline.validation.results import Validation

# October's model was backfilled with --set alpha=0.5.
OCTOBER, NOVEMBER = "b6958f901445", "1ec3d64b0bc2"
# Other processors and library versions round differently.
CLOSE = {"rtol": 1e-4, "atol": 1e-6, "check_dtype": False}
# The estimates that better methods have moved since 0.1.0. Refitted, they keep their order and level.
_INTERVAL = "cmf_low cmf_high cmf_standard_error placebo_cmf"
REFITTED = {
    "before_after": _INTERVAL,
    "before_after_sites": _INTERVAL,
    "screening": "excess_crashes_per_year forecast_crashes_per_year vru_forecast_crashes_per_year worst_hours "
    "worst_hours_ratio",
    "index": "safety_index risk_band index_low index_high percentile vehicle_index vru_index rt_index eb_rate uplift "
    "expected_crashes expected_vru_crashes expected_harm incident_probability top_factor rate_limited",
}


def exported(folder, table):
    path = folder.parent / f"{table}.csv"
    build_app()(["export", str(folder), "--table", table, "--output", str(path)], standalone_mode=False)
    return pd.read_csv(path)


def as_rounded(name):
    """Release 0.1.0 did not round the index."""
    decimals = INDEX.column(name).decimals
    return CLOSE | ({"atol": 0.51 / 10**decimals} if decimals else {})


def exported_then(folder, table):
    return pd.read_csv(folder / "exports" / f"{table}.csv")


def assert_holds(now, then):
    """Every value that was stored is still there. Later releases may add fields."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == then


def history(folder):
    return dg.DagsterInstance.from_config(str(folder / "output/dagster"))


def test_the_version_is_that_of_the_package(capsys):
    build_app()(["--version"], standalone_mode=False)
    declared = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["version"]
    assert capsys.readouterr().out == f"vttsi {declared}\n"


def test_every_table_exports_the_same_rows_with_no_run(project):
    tables = {path.stem: path.stem for path in (project / "exports").iterdir()}
    assert {"index", "events", "conflicts", "v2x_features", "before_after", "signal_cycles"} <= set(tables)
    aliases = {"safety_index": "index", "intersection_index": "index", "network_screening": "screening"}
    for asked, table in (tables | aliases).items():
        then = exported_then(project, table)
        pd.testing.assert_frame_equal(
            exported(project, asked)[then.columns], then, check_exact=True, obj=asked
        )


@pytest.mark.parametrize("model_id", [OCTOBER, NOVEMBER])
def test_a_model_opens_whole(released, model_id):
    store = Project.open(released).models
    stored = json.loads((store.folder / f"{model_id}.json").read_text())
    model, provenance = store.load(model_id)
    assert_holds(json.loads(model.model_dump_json()), stored["model"])
    assert_holds(provenance.model_dump(mode="json"), stored["provenance"])
    assert store.register().adopted[provenance.month].model_id == model_id
    assert provenance.release == "0.1.0"


def test_the_figures_of_a_validation_open_whole(released):
    (path,) = (released / "output").rglob("metrics.json")
    opened = Validation.model_validate_json(path.read_bytes())
    assert_holds(json.loads(opened.model_dump_json()), json.loads(path.read_bytes()))


def test_the_dashboard_and_the_api_serve_it_with_no_run(project):
    then = exported_then(project, "index").sort_values(["intersection_id", "bin_start"])
    with serving(project) as client:
        for page in ("/", "/intersection?id=S01", "/screening", "/quality", "/api/v1/meta"):
            assert client.get(page).status_code == 200, page
        rows = pd.DataFrame(all_rows(client, "index", start="2024-10-29", end="2024-11-05"))
    served = rows.sort_values(["intersection_id", "bin_start"])["safety_index"]
    assert served.tolist() == pytest.approx(then["safety_index"].tolist(), abs=0.01)


def test_a_pinned_model_gives_the_same_scores_again(project):
    configure(project, f'\n[calibration]\npinned_model = "{OCTOBER}"\n')
    shutil.rmtree(project / "output/lake/index")
    command("run", project)
    then, now = exported_then(project, "index"), exported(project, "index")
    scored_by_it = then["model_id"] == OCTOBER
    assert scored_by_it.sum() > 1000
    for name, old in then[scored_by_it].items():
        pd.testing.assert_series_equal(now[name][scored_by_it], old, **as_rounded(name))
    assert set(Project.open(project).models.ids()) == {OCTOBER, NOVEMBER}


def test_the_history_opens_with_its_stored_settings(project):
    with history(project) as instance:
        assert isinstance(instance, ProjectInstance)
        runs = instance.get_runs()
        assert {"ingest", "features", "calibrate", "score"} <= {run.job_name for run in runs}
        for run in runs:
            assert run.is_success and instance.all_logs(run.run_id, dg.DagsterEventType.RUN_SUCCESS)
        assert "2024-11-01" in instance.get_materialized_partitions(dg.AssetKey("safety_index"))


@pytest.mark.slow
def test_the_stored_workspace_loads_every_asset_of_the_history(project, monkeypatch):
    monkeypatch.setenv("VTTSI_PROJECT", str(project))
    target = WorkspaceFileTarget(paths=[str(project / "output/dagster/workspace.yaml")])
    with history(project) as instance, WorkspaceProcessContext(instance, target) as workspace:
        loaded = workspace.create_request_context().asset_graph.get_all_asset_keys()
        assert dg.AssetKey("safety_index") in loaded and set(instance.get_asset_keys()) <= set(loaded)


def test_an_ordinary_run_upgrades_it(project):
    with history(project) as instance:
        old_runs = set(instance.get_run_ids())
    command("run", project)

    store = Project.open(project).models
    adopted = store.register().adopted
    assert {
        month: (each.provenance.release, each.provenance.overrides) for month, each in adopted.items()
    } == {
        "2024-10": (RELEASE, {"alpha": 0.5}),
        "2024-11": (RELEASE, {}),
    }
    new_ids = {OCTOBER: adopted["2024-10"].model_id, NOVEMBER: adopted["2024-11"].model_id}
    assert len(store.ids()) == 4 and set(store.ids()) == {*new_ids, *new_ids.values()}
    for path in (project / "exports").iterdir():
        then = exported_then(project, path.stem).replace({"model_id": new_ids})
        if path.stem == "conflicts":  # Release 0.1.0 let pedestrians change lanes.
            on_foot = then["pair"].str.endswith("pedestrian") & (then["conflict_type"] == "lane change")
            then.loc[on_foot, "conflict_type"] = "crossing"
        # These two are stored to three decimals, so a tie may fall either way.
        close = CLOSE | {"atol": 0.0011} if path.stem in ("cycle_series", "signal_cycles") else CLOSE
        close = as_rounded("mcdm_index") if path.stem == "index" else close
        now = exported(project, path.stem)[then.columns]
        moved = REFITTED.get(path.stem, "").split()
        pd.testing.assert_frame_equal(
            now.drop(columns=moved), then.drop(columns=moved), obj=path.stem, **close
        )
        if path.stem.startswith("before_after"):  # Its interval allows for more errors, and so is wider.
            assert (now["cmf_high"] >= then["cmf_high"]).equals(then["cmf_high"].notna())
            continue
        for name, old in then[moved].select_dtypes("number").items():
            assert now[name].corr(old, "spearman") > 0.85, name
            assert now[name].abs().mean() == pytest.approx(old.abs().mean(), rel=0.1), name

    with history(project) as instance:
        runs = set(instance.get_run_ids())
        scored = instance.get_latest_materialization_event(dg.AssetKey("safety_index"))
    assert old_runs < runs and scored.run_id in runs - old_runs

    before = versions(project)
    command("run", project)
    assert versions(project) == before

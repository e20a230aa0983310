"""Blending again, against the pipeline's own scoring with another alpha."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.web.projects import DAYS, SCRIPT, STOP, STOPPED, all_rows, get, properties, serving
from vttsi_pipeline.data_contracts.outputs import RISK_BANDS
from vttsi_pipeline.model.scoring.bins import score_bins
from vttsi_pipeline.periods import day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.frames import sorted_frame
from vttsi_pipeline.steps.index.stored_weather import load_weather
from vttsi_pipeline.web.stored import summaries
from vttsi_pipeline.web.stored.reblending import reblend

KEY = ["intersection_id", "bin_start"]


def rescored(project, model_id, alpha, days):
    model = project.models.load(model_id)[0]
    recipe = model.recipe.model_copy(
        update={"settings": model.recipe.settings.model_copy(update={"alpha": alpha})}
    )
    stored = project.lake.days("bin_features")
    features = sorted_frame([project.lake.read("bin_features", day, encoded=KEY[:1]) for day in stored])
    models = {model_id: model.model_copy(update={"recipe": recipe})}
    return score_bins(features, models, day_start(days[0]), day_start(days[-1]), load_weather(project.lake))


@pytest.mark.parametrize("alpha", [0, 0.35, 1])
def test_another_alpha_gives_what_the_pipeline_would_store(demo, demo_project, alpha):
    project = Project.open(demo_project)
    days = project.lake.days("index")[10:25]
    expected = rescored(project, get(demo, "meta")["model"]["model_id"], alpha, days)
    text = get(demo, "index", start=days[0], end=days[-2], alpha=alpha, format="csv").text
    rows = pd.read_csv(io.StringIO(text)).sort_values(KEY, ignore_index=True)
    np.testing.assert_allclose(rows["safety_index"], expected["safety_index"], atol=0.01, rtol=0)
    assert rows["safety_index"].equals(rows["safety_index"].round(2))
    bands = pd.cut(rows["safety_index"], [0, 30, 60, 80, 101], right=False, labels=RISK_BANDS)
    assert rows["risk_band"].tolist() == bands.tolist()
    assert (rows["rate_limited"] != expected["rate_limited"]).sum() < 0.01 * rows["rate_limited"].sum()
    assert ((rows["index_low"] <= rows["safety_index"]) & (rows["safety_index"] <= rows["index_high"])).all()
    error = (rows[["index_low", "index_high"]] - expected[["index_low", "index_high"]]).abs().max(axis=1)
    assert (error < 0.03).mean() > 0.95 and error.mean() < 0.1
    assert rows[["percentile", "incident_probability"]].isna().all(axis=None)


def test_the_models_own_alpha_gives_the_stored_values_exactly(odd):
    alpha = get(odd, "meta")["model"]["alpha"]
    assert get(odd, "index", alpha=alpha, format="csv").content == get(odd, "index", format="csv").content


def test_a_blend_does_not_depend_on_what_else_is_asked_for(odd):
    whole = all_rows(odd, "index", alpha=0.95)
    assert all_rows(odd, "index", alpha=0.95, intersection=SCRIPT, limit=97) == [
        row for row in whole if row["intersection_id"] == SCRIPT
    ]
    limited = [row for row in whole if row["rate_limited"]]
    for row in [*limited[:3], *sorted(limited, key=lambda row: row["bin_start"][11:])[:3]]:
        site, time = row["intersection_id"], row["bin_start"]
        assert get(odd, "index", alpha=0.95, intersection=site, start=time, limit=1)["rows"] == [row]
        assert properties(odd, alpha=0.95, at=time)[site]["score"] == row["safety_index"]
    last = [row for row in whole if row["intersection_id"] == STOPPED][-1]
    assert last["bin_start"] < STOP.isoformat()
    assert properties(odd, alpha=0.95)[STOPPED]["score"] == last["safety_index"]
    mean = np.mean([row["safety_index"] for row in whole])
    assert get(odd, "kpi", alpha=0.95, start=DAYS[0])["mean"] == pytest.approx(mean, rel=1e-12)


def test_a_model_with_no_share_of_rt_has_no_interval_to_widen():
    flat = np.full(2, 40.0)
    parts = dict.fromkeys(("safety_index", "index_low", "index_high", "mcdm_index"), flat) | {
        "rt_index": flat * 2
    }
    columns = reblend(parts, np.arange(2), np.zeros(2, bool), np.zeros(2), np.full(2, 15.0), 0.5)
    assert columns["safety_index"].tolist() == [60, 60] and np.isnan(columns["index_low"]).all()


def test_too_long_a_period_is_refused_only_at_another_alpha(odd, monkeypatch):
    monkeypatch.setattr(summaries, "MOST_BINS_BLENDED", 2000)
    response = odd.get("/api/v1/kpi", params={"from": DAYS[0], "alpha": 0.2})
    assert response.status_code == 422 and "shorter period" in response.json()["detail"]
    assert get(odd, "kpi", start=DAYS[0], alpha=0.7)["bins"] > 2000


def test_without_the_models_file_only_blending_is_refused(odd_copy):
    for model_id in odd_copy.models.ids():
        (odd_copy.models.folder / f"{model_id}.json").write_text("{}")
    with serving(odd_copy.folder) as client:
        assert client.get("/api/v1/index?alpha=0.5").status_code == 409
        assert get(client, "index")["rows"] and client.get("/").status_code == 200

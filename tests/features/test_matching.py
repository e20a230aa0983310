import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from vttsi_pipeline.features.matching import match_crashes
from vttsi_pipeline.features.settings import FeatureSettings

EARTH = Geod(ellps="WGS84")


def sites(*places):
    return pd.DataFrame(places, columns=["intersection_id", "latitude", "longitude"])


@pytest.mark.parametrize(
    "centres",
    [[(37.2, -80.4)], [(-33.9, 151.2)], [(69.6, 18.9)], [(40.0, -78.0), (34.0, -118.2), (21.3, -157.8)]],
)
def test_agrees_with_brute_force_on_the_ellipsoid(centres):
    random = np.random.default_rng(0)

    def scatter(size):
        return np.vstack([centre + random.uniform(-0.004, 0.004, (size, 2)) for centre in centres]).T

    (site_lat, site_lon), (lat, lon) = scatter(15), scatter(400)
    places = pd.DataFrame(
        {"intersection_id": np.arange(len(site_lat)).astype(str), "latitude": site_lat, "longitude": site_lon}
    )
    crashes = pd.DataFrame({"crash_id": np.arange(len(lat)), "latitude": lat, "longitude": lon})
    metres = EARTH.inv(*np.broadcast_arrays(lon[:, None], lat[:, None], site_lon, site_lat))[2]
    matched = match_crashes(crashes, places, FeatureSettings())
    nearest = metres.min(axis=1)
    assert matched["crash_id"].is_unique
    assert (
        set(np.flatnonzero(nearest < 76.1)) <= set(matched["crash_id"]) <= set(np.flatnonzero(nearest < 76.3))
    )
    assert (
        matched["intersection_id"].astype(int).tolist() == metres.argmin(axis=1)[matched["crash_id"]].tolist()
    )
    np.testing.assert_allclose(matched["distance_m"], nearest[matched["crash_id"]], rtol=0.002)


def test_a_known_id_wins_and_an_unknown_one_falls_back_to_the_position():
    crashes = pd.DataFrame(
        {
            "intersection_id": ["007", "gone", "gone", None],
            "latitude": [38.0, 38.0, np.nan, np.nan],
            "longitude": [-78.0, -78.0, np.nan, np.nan],
        }
    )
    matched = match_crashes(crashes, sites(("007", 37, -80), ("7", 38, -78)), FeatureSettings())
    assert matched["intersection_id"].tolist() == ["007", "7"]
    assert matched["distance_m"].isna().tolist() == [True, False]


def test_a_tie_goes_to_one_site_whatever_their_order():
    crash, twins = (
        pd.DataFrame({"latitude": [37.0001], "longitude": [-80.0]}),
        [("b", 37, -80), ("a", 37, -80)],
    )
    for order in (twins, twins[::-1]):
        assert match_crashes(crash, sites(*order), FeatureSettings())["intersection_id"].tolist() == ["a"]


def test_the_radius_is_a_setting_and_nothing_to_match_is_no_error():
    crash, place = pd.DataFrame({"latitude": [37.001], "longitude": [-80.0]}), sites(("a", 37, -80))
    assert match_crashes(crash, place, FeatureSettings()).empty
    assert len(match_crashes(crash, place, FeatureSettings(match_radius_m=120))) == 1
    assert match_crashes(crash[:0], place, FeatureSettings()).empty
    assert match_crashes(crash, place[:0], FeatureSettings()).empty

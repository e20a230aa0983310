"""How the dashboard behaves in Chromium on a simulated city of 20,000 junctions, with roads and no counts.

The browser has no graphics card, so it paints in software. The baseline is the same map, zoomed in to a few sites.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.api import served
from benchmarks.support.simulated import bench_folder
from benchmarks.support.targets import report
from tests.browser import chromium, visit

STREETS, BLOCK_DEGREES, CRASHES = 142, 0.002, 150_000
TARGET_FRAME_MS = 51  # Three frames of a screen at 60 Hz.
_RECORD_FRAMES = """() => {
    let last = performance.now();
    window.frameTimes = [];
    const tick = (now) => { frameTimes.push(now - last); last = now; requestAnimationFrame(tick); };
    requestAnimationFrame(tick);
}"""
_PAINTED = "() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def grid_city() -> Path:
    """A grid of streets and avenues. Every eighth is an arterial, where most crashes happen."""
    folder = bench_folder() / "grid-city"
    if not (folder / "output" / "lake" / "screening.parquet").exists():
        (folder / "data").mkdir(parents=True, exist_ok=True)
        (folder / "vttsi.toml").write_text(
            'name = "Simulated grid"\ntimezone = "America/Chicago"\n[live]\nsettle_seconds = 0\n'
        )
        roads = {"type": "FeatureCollection", "features": _roads()}
        (folder / "data" / "roads.geojson").write_text(json.dumps(roads))
        _crashes().to_csv(folder / "data" / "crashes.csv", index=False)
        subprocess.run([sys.executable, "-m", "vttsi_pipeline", "run", folder], check=True)
    return folder


def _place(east: Any, north: Any) -> tuple[Any, Any]:
    return -90 + east * BLOCK_DEGREES * 1.3, 40 + north * BLOCK_DEGREES


def _roads() -> list[dict[str, Any]]:
    return [
        {
            "type": "Feature",
            "properties": {"name": f"{n + 1} {kind}", "road_class": "local" if n % 8 else "arterial"},
            "geometry": {
                "type": "LineString",
                "coordinates": [_place(*(n, along)[::turn]) for along in range(-1, STREETS + 1)],
            },
        }
        for (kind, turn), n in product((("Avenue", 1), ("Street", -1)), range(STREETS))
    ]


def _crashes() -> pd.DataFrame:
    random, flow = np.random.default_rng(1), np.where(np.arange(STREETS) % 8, 1, 8)
    risk = np.outer(flow, flow).ravel() * random.gamma(1.5, size=STREETS**2)
    longitude, latitude = _place(*np.divmod(random.choice(len(risk), CRASHES, p=risk / risk.sum()), STREETS))
    minutes = 1440 * random.integers(0, 1826, CRASHES) + random.normal(900, 270, CRASHES).astype(int) % 1440
    return pd.DataFrame(
        {
            "timestamp": pd.Timestamp("2020-01-01T06:00Z") + pd.to_timedelta(minutes, "min"),
            "latitude": latitude + random.normal(0, 5e-5, CRASHES),
            "longitude": longitude + random.normal(0, 5e-5, CRASHES),
            "severity": random.choice(list("KABCO"), CRASHES, p=[0.003, 0.02, 0.08, 0.15, 0.747]),
            "pedestrians": (random.random(CRASHES) < 0.04).astype(int),
        }
    )


def seconds_until_shown(
    page: Any, act: Callable[[], object], selector: str = "main[aria-busy=false]"
) -> float:
    start = time.perf_counter()
    act()
    page.wait_for_selector(selector)
    page.evaluate(_PAINTED)
    return time.perf_counter() - start


def restart_cpu_clock(tools: Any) -> None:
    tools.send("Performance.disable")
    tools.send("Performance.enable")


def cpu_seconds(tools: Any) -> float:
    """Of the page's main thread. Unlike the clock, it hardly depends on what else the machine is doing."""
    metrics = tools.send("Performance.getMetrics")["metrics"]
    return next(each["value"] for each in metrics if each["name"] == "ThreadTime")


def frames_during(page: Any, act: Callable[[Any, float, float], None]) -> np.ndarray:
    """Milliseconds from each frame to the next, up to the redrawing that ends the gesture."""
    box = page.locator("#map").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.evaluate("() => frameTimes.length = 0")
    act(page, x, y)
    page.wait_for_timeout(300)
    page.evaluate(_PAINTED)
    return np.array(page.evaluate("() => frameTimes"))


def pan(page: Any, x: float, y: float) -> None:
    for sign in (1, -1):
        page.mouse.down()
        page.mouse.move(x + 120 * (sign > 0), y + 60 * (sign > 0), steps=60)
        page.mouse.up()


def zoom(page: Any, _x: float, _y: float) -> None:
    for step in [-20] * 15 + [20] * 15:
        page.mouse.wheel(0, step)


def main() -> int:
    slowest = 0.0
    with served(grid_city()) as connection, chromium() as browser:
        url = f"http://127.0.0.1:{connection.port}"
        with visit(browser, url) as seen:
            page = seen.page
            tools = page.context.new_cdp_session(page)
            print(f"{'seconds until shown':44}{'clock':>8}{'page CPU':>10}")
            loads: dict[str, tuple[Any, ...]] = {
                "ranked map, first visit": (lambda: page.goto(url),),
                "ranked map, again": (lambda: page.goto(url),),
                "another ranking": (lambda: page.click("[name=by][value=vru]"),),
                "search": (
                    lambda: page.fill("#search", "17 ave 49 st"),
                    "#ranking-note:text-is('1 to 2 of 2')",
                ),
                "a site's page": (lambda: page.click("#ranking tbody a"), "main[data-site][aria-busy=false]"),
                "next 7 days": (lambda: page.goto(f"{url}/outlook"),),
                "its site-hours, after the map": (lambda: None, "#attention-card[aria-busy=false]"),
                "another day": (lambda: page.select_option("#day", index=2),),
            }
            for name, steps in loads.items():
                restart_cpu_clock(tools)
                seconds = seconds_until_shown(page, *steps)
                print(f"{name:44}{seconds:8.2f}{cpu_seconds(tools):10.2f}", flush=True)
            print(f"{'ms per frame':44}{'median':>8}{'p95':>8}{'longest':>8}{'page CPU':>10}")
            for name, zooms in {"whole city": 0, "a district": 2, "baseline: a few sites": 6}.items():
                seconds_until_shown(page, lambda: page.goto(url))
                for _ in range(zooms):
                    page.click("#zoom-in")
                page.evaluate(_RECORD_FRAMES)
                for gesture in (pan, zoom):
                    restart_cpu_clock(tools)
                    frames = frames_during(page, gesture)
                    cpu = 1000 * cpu_seconds(tools) / len(frames)
                    median, slow, longest = np.percentile(frames, [50, 95, 100])
                    slowest = max(slowest, slow)
                    print(
                        f"{f'{name}, {gesture.__name__}':44}{median:8.0f}{slow:8.0f}{longest:8.0f}{cpu:10.1f}",
                        flush=True,
                    )
            assert not seen.errors and not seen.outside, (seen.errors, seen.outside)
    return int(not report("A frame of the map of 20,000 sites, worst p95, ms", slowest, TARGET_FRAME_MS))


if __name__ == "__main__":
    sys.exit(main())

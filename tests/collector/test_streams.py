import asyncio
import json
import time
from types import SimpleNamespace

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.collector.collectors import collecting, finished_files, listening, stored_frames
from tests.collector.corridor import STREAMS, wait_until
from tests.collector.messages import FRAME_OF, lanes, signal, vehicles, walkers
from vttsi_pipeline.collector import frames, retrying
from vttsi_pipeline.collector.retrying import OutageError, keep_trying
from vttsi_pipeline.collector.timing import Timing

pytestmark = pytest.mark.slow


def set_aside(folder):
    return list(map(json.loads, (folder / "output/collector/set-aside.jsonl").read_text().splitlines()))


def test_the_mock_is_as_strict_as_the_service(corridor):
    pair = {"client_id": corridor.client_id, "client_secret": corridor.client_secret}
    with httpx.Client(base_url=corridor.url, trust_env=False) as client:
        assert client.post("/api/auth/client", json=pair).status_code == 400
        assert client.get("/api/bsm/key").status_code == 401
        token = client.post("/api/auth/client", data=pair).json()["access_token"]
        client.headers["Authorization"] = f"Bearer {token}"
        used = client.get("/api/bsm/key").text
        corridor.key_s = 0
        expired = client.get("/api/bsm/key").text

    def socket(key):
        return connect(str(httpx.URL(f"ws{corridor.url[4:]}/ws/bsm", params={"key": key})), proxy=None)

    with socket(used) as first:
        assert first.recv() == "[]"
        first.send("uploaded")
    assert corridor.data_from_clients.pop() == b"uploaded"
    for key in (used, expired):
        with pytest.raises(InvalidStatus), socket(key):
            pass


def test_every_delivered_frame_is_stored_once_through_drops_and_a_stop(tmp_path, corridor):
    sent = []
    with collecting(tmp_path, corridor, file_s=0.2):
        for turn in range(6):
            corridor.wait_for()
            corridor.drop(STREAMS[turn % 3], reason="restart" if turn % 2 else None)
            corridor.wait_for()
            for number in range(100 * turn, 100 * turn + 50):
                for stream, frame_of in FRAME_OF.items():
                    sent.append(frame_of(number))
                    assert corridor.send(stream, sent[-1])
    assert sorted(map(json.dumps, stored_frames(tmp_path))) == sorted(map(json.dumps, sent))
    assert corridor.connections == dict.fromkeys(STREAMS, 3)
    assert {status for path, status in corridor.requests if path.startswith("/ws/")} == {101}
    assert not list(tmp_path.glob("data/v2x/*/.*"))


@pytest.mark.parametrize("is_open", [True, False], ids=["connected", "during the handshake"])
def test_a_frame_that_is_on_its_way_at_a_stop_is_stored(tmp_path, corridor, is_open):
    corridor.handshake_s, corridor.on_the_way = 0.2, {"bsm": vehicles(1)}
    with collecting(tmp_path, corridor) as collector:
        wait_until(lambda: "BSM: connected." in collector.log if is_open else corridor.handshakes["bsm"])
    assert stored_frames(tmp_path) == [vehicles(1)]


def test_the_backoff_starts_under_a_second_grows_and_starts_again_after_a_steady_connection(monkeypatch):
    delays, now = [], [0]

    async def attempt():
        now[0] += 60 if len(delays) == 12 else 0
        raise OutageError if len(delays) < 13 else StopAsyncIteration

    async def sleep(seconds):
        delays.append(seconds)

    # Only for this module, since a server in another thread may sleep too.
    monkeypatch.setattr(retrying, "asyncio", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(retrying, "time", SimpleNamespace(monotonic=lambda: now[0]))
    with pytest.raises(StopAsyncIteration):
        asyncio.run(keep_trying(attempt, lambda _: None, Timing()))
    assert delays[0] < 1 and 15 <= delays[11] <= 30 and delays[12] < 1


def test_a_token_is_renewed_before_it_expires_and_when_it_is_refused(tmp_path, corridor):
    corridor.token_s = 1
    with collecting(tmp_path, corridor) as collector:
        corridor.wait_for()
        wait_until(lambda: time.monotonic() > max(corridor.tokens.values()))
        corridor.token_s = 3600
        corridor.drop("bsm")
        corridor.wait_for()
        assert 401 not in corridor.statuses("/api/bsm/key")
        corridor.tokens.clear()
        corridor.drop("psm")
        corridor.wait_for()
    assert corridor.statuses("/api/psm/key")[-2:] == [401, 200]
    assert not any("401" in line for line in collector.log)


def test_a_failing_stream_leaves_the_others_running_and_is_reported_once(tmp_path, corridor):
    corridor.faults = {"/api/psm/key": (503,), "/api/mapdata/decoded": (500,)}
    with collecting(tmp_path, corridor) as collector:
        corridor.wait_for("bsm", "spat")
        wait_until(lambda: len(corridor.statuses("/api/psm/key")) > 3)
        corridor.send("bsm", vehicles(1))
        corridor.faults, mended = {}, time.time()
        corridor.wait_for()
        corridor.send("psm", walkers(2))
        time.sleep(0.2)
    assert stored_frames(tmp_path) == [vehicles(1), walkers(2)]
    assert listening(tmp_path, "bsm")[0][0] < mended <= listening(tmp_path, "psm")[0][0] + 0.001
    assert sum("status 503" in line for line in collector.log) == 1


@pytest.mark.parametrize(("stream", "answers_pings"), [("bsm", True), ("spat", False)])
def test_listening_ends_at_the_last_sign_of_life(tmp_path, corridor, stream, answers_pings):
    with collecting(tmp_path, corridor, quiet_s=1, close_s=0.1) as collector:
        corridor.wait_for()
        time.sleep(0.3)
        corridor.silence(stream, answers_pings)
        died = time.time()
        corridor.wait_for()
        time.sleep(0.3)
    (_, end), (start, _) = listening(tmp_path, stream)
    assert end < died + 0.5 and start > end + 0.99
    assert f"{stream.upper()}: there was no sign of life for 1 s. Trying again." in collector.log
    # The others had no message either, but idle frames and pings showed that they were heard.
    for other in set(STREAMS) - {stream}:
        [(first, last)] = listening(tmp_path, other)
        assert first < end and start < last and corridor.connections[other] == 1


def test_time_that_the_machine_slept_through_is_not_listening(tmp_path, corridor):
    slept = [0]
    with collecting(tmp_path, corridor, clock=lambda: time.time() + slept[0]):
        corridor.wait_for()
        time.sleep(0.3)
        slept[0] = 3600
        wait_until(lambda: finished_files(tmp_path))
        time.sleep(0.3)
    (_, end), (start, _) = listening(tmp_path, "bsm")
    assert start - end >= 3600


def test_bad_frames_are_set_aside_and_line_breaks_do_no_harm(tmp_path, corridor):
    bad = [b'[{"bsmJson": ', b'["\xff"]', b"[" * 100_000, b'{"error": "busy"}', b"", b"AAAA\nBBBB"]
    with collecting(tmp_path, corridor) as collector:
        corridor.wait_for()
        for frame in (*bad, json.dumps(vehicles(1), indent=1).replace("\n", "\r\n").encode()):
            corridor.send("bsm", frame)
        corridor.send("bsm", json.dumps([*vehicles(2), "x" * (8 << 20)]).encode())
        wait_until(lambda: corridor.connections["bsm"] == 2)
        corridor.send("bsm", vehicles(3))
    assert stored_frames(tmp_path) == [vehicles(1), vehicles(3)]
    *malformed, oversized = set_aside(tmp_path)
    assert [each["frame"] for each in malformed] == [x[:65536].decode(errors="backslashreplace") for x in bad]
    assert oversized["reason"] == "it is larger than 8 MB"
    assert sum("set aside" in line for line in collector.log) == 1


def test_a_stream_of_unreadable_frames_is_a_gap_and_fills_no_disk(tmp_path, corridor, monkeypatch):
    monkeypatch.setattr(frames, "_LARGEST_FILE_BYTES", 5000)
    with collecting(tmp_path, corridor):
        corridor.wait_for()
        for _ in range(100):
            corridor.send("spat", b"ABM" + b"A" * 1000)
        wait_until(lambda: (tmp_path / "output/collector/set-aside.older.jsonl").exists())
        unreadable = time.time()
        time.sleep(0.3)
    assert all(end <= unreadable for _, end in listening(tmp_path, "spat"))
    assert sum(path.stat().st_size for path in tmp_path.glob("output/collector/*")) < 12_000


def test_maps_are_fetched_at_the_start_and_for_ids_that_only_spat_names(tmp_path, corridor):
    corridor.maps, corridor.unlisted_maps = [lanes(1)], [lanes(4)]
    corridor.faults = {"/api/mapdata/2/decoded": (500,)}
    with collecting(tmp_path, corridor):
        corridor.wait_for()
        for intersection in (1, 2, 3, 4, 3, 4, "x/y", None):
            corridor.send("spat", signal(intersection))
        wait_until(lambda: len(corridor.statuses("/api/mapdata/2/decoded")) > 3)
    assert [each for each in stored_frames(tmp_path) if "spat" not in each] == [lanes(1), lanes(4)]
    asked = [each for each in corridor.requests if "mapdata" in each[0] and each[1] != 500]
    assert asked == [
        ("/api/mapdata/decoded", 200),
        ("/api/mapdata/3/decoded", 404),
        ("/api/mapdata/4/decoded", 200),
    ]


def test_maps_are_fetched_again_from_time_to_time(tmp_path, corridor):
    with collecting(tmp_path, corridor, maps_s=0.05) as collector:
        wait_until(lambda: corridor.statuses("/api/mapdata/decoded"))
        corridor.maps = [lanes(7)]
        wait_until(lambda: "MAP: intersections stored: 1." in collector.log)
    assert lanes(7) in stored_frames(tmp_path)

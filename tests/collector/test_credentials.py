"""Addresses beyond loopback are only ever given to functions that open no connection."""

import json
import logging
import os
import shutil
import ssl
import subprocess
from urllib.parse import quote_plus

import pytest

from tests.collector.collectors import collecting, stored_frames
from tests.collector.corridor import Corridor, wait_until
from tests.collector.messages import vehicles
from vttsi_pipeline.collector.account import Account
from vttsi_pipeline.collector.retrying import OutageError
from vttsi_pipeline.errors import UsageError, VttsiError

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def account(url, secret="hunter2"):
    return Account.from_environment(
        {"VTTSI_VCC_URL": url, "VTTSI_VCC_CLIENT_ID": "me", "VTTSI_VCC_CLIENT_SECRET": secret}
    )


@pytest.mark.parametrize(
    ("url", "remedy"),
    [
        ("", "Set VTTSI_VCC_URL in"),
        ("http://corridor.invalid", "Use https://"),
        ("http://127.0.0.1.corridor.invalid", "Use https://"),
        ("corridor.invalid", "as https://HOST"),
        ("wss://corridor.invalid", "as https://HOST"),
        ("https://me:hunter2@corridor.invalid", "as https://HOST"),
        ("https://corridor.invalid/?secret=hunter2", "as https://HOST"),
        ("https://corridor.invalid:hunter2", "as https://HOST"),
        ("https://corridor.invalid:99999", "as https://HOST"),
        ("https://corridor.invalid\nhunter2", "unprintable"),
    ],
)
def test_an_unsafe_or_mistyped_address_is_refused_and_not_repeated(url, remedy):
    with pytest.raises(UsageError, match=remedy) as error:
        account(url)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("url", ["https://corridor.invalid/", "http://localhost:81", "http://[::1]:81"])
def test_tls_and_loopback_are_accepted(url):
    assert "hunter2" not in repr(account(url))
    assert str(account(url).socket_url("/ws/spat?key=a%2B")) == f"ws{url[4:].rstrip('/')}/ws/spat?key=a%2B"


@pytest.mark.parametrize(
    "origin",
    ["//other.invalid", "wss://other.invalid", "ws://corridor.invalid", "wss://corridor.invalid:8443"],
)
def test_a_socket_must_be_on_the_service_itself(origin):
    own = account("https://corridor.invalid")
    assert own.socket_url("https://corridor.invalid:443/ws?key=k") == "wss://corridor.invalid/ws?key=k"
    with pytest.raises(OutageError):
        own.socket_url(f"{origin}/ws?key=k")


def test_a_proxy_is_used_only_for_tls_to_another_machine(monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", "proxy.invalid:3128")
    assert account("https://corridor.invalid").proxy() == "http://proxy.invalid:3128"
    assert account("http://127.0.0.1:81").proxy() is None
    monkeypatch.setenv("NO_PROXY", "corridor.invalid")
    assert account("https://corridor.invalid").proxy() is None
    monkeypatch.setenv("HTTPS_PROXY", "socks5://proxy.invalid")
    with pytest.raises(UsageError, match="not an HTTP proxy"):
        account("https://other.invalid").proxy()


def test_plain_text_never_goes_to_a_proxy(tmp_path, corridor, monkeypatch):
    with Corridor() as proxy:
        for name in ("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "WS_PROXY"):
            monkeypatch.setenv(name, proxy.url)
        with collecting(tmp_path, corridor):
            corridor.wait_for()
    assert proxy.requests == []


@pytest.mark.parametrize("path", ["/api/auth/client", "/api/bsm/key", "/ws/bsm", "/api/spat/all"])
def test_no_redirect_or_named_socket_leads_to_another_server(tmp_path, corridor, path):
    with Corridor() as other:
        target = f"{other.url.replace('http', 'ws')}/ws/spat?key={corridor.issue()}"
        corridor.faults[path] = {
            "/api/spat/all": (200, json.dumps({"url": target})),
            "/ws/bsm": (307, "", {"Location": target}),
        }.get(path, (307, "", {"Location": other.url + path}))
        with collecting(tmp_path, corridor) as collector:
            wait_until(lambda: any("which is not followed" in line for line in collector.log))
    assert other.requests == []
    assert corridor.issued[0] not in "".join(collector.log)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_over_tls_only_a_trusted_certificate_gets_the_secret(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=mock -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with Corridor(tls=tls) as corridor:
        with collecting(tmp_path, corridor) as collector:
            wait_until(lambda: any("certificate is not trusted" in line for line in collector.log))
        assert corridor.requests == []
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with collecting(tmp_path, corridor):
            corridor.wait_for()
            corridor.send("bsm", vehicles(1))
    assert stored_frames(tmp_path) == [vehicles(1)]


def test_credentials_that_are_withdrawn_end_it_and_what_it_has_is_kept(tmp_path, corridor):
    with (
        pytest.raises(VttsiError, match="refused the client id"),
        collecting(tmp_path, corridor) as collector,
    ):
        corridor.wait_for()
        corridor.send("bsm", vehicles(1))
        corridor.client_secret, corridor.tokens = "changed", {}
        corridor.drop("psm")
        wait_until(collector.run.done)
    assert stored_frames(tmp_path) == [vehicles(1)]


def test_a_service_that_repeats_credentials_brings_none_to_a_log_or_a_file(tmp_path, corridor, caplog):
    caplog.set_level(logging.INFO)
    caplog.set_level(logging.DEBUG, "websockets.client")
    with collecting(tmp_path, corridor) as collector:
        corridor.wait_for()
        known = [corridor.client_secret, *corridor.issued]
        for text in known:
            corridor.send("bsm", f"bad key {text} in ?key={quote_plus(text)}".encode())
            corridor.send("bsm", [{"bsmJson": {}, "session": text}])
            corridor.send("bsm", b"x" * (65_536 - 20) + text.encode())
        corridor.faults = {
            "/api/psm/key": (200, "", {f"bad header {known[1]}": ""}),
            "/ws/spat": (403, known[1]),
        }
        corridor.drop("psm", reason=known[-1])
        corridor.drop("spat")
        wait_until(lambda: sum(" failed: " in line for line in collector.log) == 2)
    aside = (tmp_path / "output/collector/set-aside.jsonl").read_text()
    assert aside.count("\n") == 3 * len(known) and stored_frames(tmp_path) == []
    written = aside + caplog.text + "".join(collector.log)
    for text in (corridor.client_secret, *corridor.issued):
        assert text[:20] not in written and quote_plus(text) not in written

"""Where the service is, who signs in, and which addresses may be given the credentials."""

import json
import urllib.request
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import quote, quote_plus

import httpx

from vttsi_pipeline.collector.retrying import OutageError
from vttsi_pipeline.errors import UsageError
from vttsi_pipeline.hosts import is_loopback

URL_VARIABLE = "VTTSI_VCC_URL"
ID_VARIABLE = "VTTSI_VCC_CLIENT_ID"
SECRET_VARIABLE = "VTTSI_VCC_CLIENT_SECRET"
_SOCKET_SCHEMES = {"http": "ws", "https": "wss"}
# A shorter text could be part of a message by chance.
_SHORTEST_RECOGNISED = 12


@dataclass(frozen=True)
class Account:
    url: httpx.URL
    client_id: str
    client_secret: str = field(repr=False)

    @classmethod
    def from_environment(cls, environment: Mapping[str, str]) -> "Account":
        values = {
            name: environment.get(name, "").strip() for name in (URL_VARIABLE, ID_VARIABLE, SECRET_VARIABLE)
        }
        if missing := [name for name, value in values.items() if not value]:
            raise UsageError(
                f"Set {', '.join(missing)} in the environment. "
                "The service's operator gives you its address, a client id and a client secret."
            )
        if garbled := [name for name, value in values.items() if not value.isprintable()]:
            raise UsageError(
                f"{garbled[0]} holds a line break or another unprintable character. Set it again."
            )
        return cls(_service_url(values[URL_VARIABLE]), values[ID_VARIABLE], values[SECRET_VARIABLE])

    def socket_url(self, named: str) -> httpx.URL:
        """The address of a socket that the service named, which must be on the service itself."""
        own = self.url.copy_with(scheme=_SOCKET_SCHEMES[self.url.scheme])
        url = own.join(named)
        if url.scheme not in (own.scheme, self.url.scheme) or (url.host, url.port) != (own.host, own.port):
            raise OutageError(
                f"the service named a socket that is not at {URL_VARIABLE}, which is not followed"
            )
        return own.copy_with(raw_path=url.raw_path)

    def proxy(self) -> str | None:
        """A proxy only ever tunnels TLS. Plain text, which loopback allows, must not leave the machine."""
        named = urllib.request.getproxies().get("https")
        if not named or is_loopback(self.url.host) or urllib.request.proxy_bypass(self.url.netloc.decode()):
            return None
        proxy = named if "://" in named else f"http://{named}"
        if _parsed(proxy).scheme not in _SOCKET_SCHEMES:
            raise UsageError("HTTPS_PROXY is not an HTTP proxy. Write it as http://HOST:PORT, or unset it.")
        return proxy


def _service_url(text: str) -> httpx.URL:
    """The errors do not repeat the text, since it may hold a password."""
    url = _parsed(text)
    if url.scheme not in _SOCKET_SCHEMES or url.userinfo or url.raw_path != b"/" or url.fragment:
        raise UsageError(f"Write {URL_VARIABLE} as https://HOST or https://HOST:PORT, with nothing else.")
    if url.scheme == "http" and not is_loopback(url.host):
        raise UsageError(
            f"{URL_VARIABLE} starts with http://, which would send the secret unencrypted. Use https://."
        )
    return url


def _parsed(text: str) -> httpx.URL:
    """An empty URL if the text names no host and port that could exist."""
    try:
        url = httpx.URL(text)
        return url if url.host and 0 <= (url.port or 0) < 1 << 16 else httpx.URL()
    except (httpx.InvalidURL, ValueError):
        return httpx.URL()


class Credentials:
    """The latest secrets, tokens and keys, so that a frame which repeats one does not bring it to disk."""

    def __init__(self) -> None:
        self._latest: dict[str, deque[set[bytes]]] = defaultdict(lambda: deque(maxlen=2))

    def remember(self, kind: str, text: str) -> None:
        escaped = json.dumps(text)[1:-1]
        spellings = (text, quote(text, safe=""), quote_plus(text), escaped, escaped.replace("/", "\\/"))
        self._latest[kind].append({each.encode() for each in spellings if each})

    def are_in(self, data: bytes) -> bool:
        return any(each in data for each in self._spellings() if len(each) >= _SHORTEST_RECOGNISED)

    def removed_from(self, data: bytes) -> bytes:
        for each in sorted(self._spellings(), key=len, reverse=True):
            data = data.replace(each, b"*" * min(len(each), 8))
        return data

    def _spellings(self) -> set[bytes]:
        return {each for latest in self._latest.values() for spellings in latest for each in spellings}

"""The service's calls: signing in, keys, sockets and MAP."""

import asyncio
import json
import logging
import os
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

import httpx
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus

from vttsi_pipeline.collector.account import ID_VARIABLE, SECRET_VARIABLE, URL_VARIABLE, Account, Credentials
from vttsi_pipeline.collector.retrying import OutageError
from vttsi_pipeline.collector.timing import Timing
from vttsi_pipeline.errors import VttsiError

LARGEST_FRAME_MB = 8
_LARGEST_REPLY_MB = 32
_RENEW_AT_SHARE = 0.9
# The library's own log would show each socket's address, which holds its key.
_NO_LOG = logging.Logger("unused", logging.CRITICAL + 1)


class _ConnectWithoutRedirects(connect):
    def process_redirect(self, exc: Exception) -> Exception:
        return exc


class Service:
    """Each call raises OutageError if it fails, or VttsiError if the credentials are refused."""

    def __init__(self, account: Account, timing: Timing) -> None:
        self.credentials = Credentials()
        self.credentials.remember("secret", account.client_secret)
        self._account, self._timing, self._proxy = account, timing, account.proxy()
        # Calls and sockets trust the same certificates, and take the same proxy.
        self._tls = ssl.create_default_context() if account.url.scheme == "https" else None
        self._http = httpx.AsyncClient(
            base_url=account.url,
            verify=self._tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
            proxy=self._proxy,
            trust_env=False,
            follow_redirects=False,
            timeout=None,
        )
        self._token, self._renew_at, self._signing_in = "", 0.0, asyncio.Lock()
        self._refusal: VttsiError | None = None

    async def aclose(self) -> None:
        await self._http.aclose()

    async def new_socket_url(self, stream: str) -> httpx.URL:
        """A key works once and expires in seconds, so each socket gets a new one."""
        with _as_outage("asking for a key"):
            if stream == "spat":
                named = json.loads(await self._get("/api/spat/all?format=JSON_METADATA"))["url"]
            else:
                key = (await self._get(f"/api/{stream}/key")).decode().strip()
                named = f"/ws/{stream}?{urlencode({'key': key})}"
            url = self._account.socket_url(named)
            self.credentials.remember(stream, url.params["key"])
        return url

    async def open_socket(self, url: httpx.URL) -> ClientConnection:
        with _as_outage("opening the socket"):
            return await _ConnectWithoutRedirects(
                str(url),
                ssl=self._tls,
                proxy=self._proxy,
                # Compressed frames could fill the memory from one small packet.
                compression=None,
                max_size=LARGEST_FRAME_MB << 20,
                max_queue=4,
                ping_interval=None,
                open_timeout=self._timing.quiet_s,
                close_timeout=self._timing.close_s,
                logger=_NO_LOG,
            )

    async def all_maps(self) -> bytes:
        with _as_outage("asking for the list"):
            return await self._get("/api/mapdata/decoded")

    async def map_of(self, intersection: int) -> bytes:
        """An empty list if the service has none."""
        with _as_outage("asking for one intersection"):
            return await self._get(f"/api/mapdata/{intersection}/decoded", if_absent=b"[]")

    async def _get(self, path: str, if_absent: bytes | None = None) -> bytes:
        token = None
        # A token can be refused before its time, as after a restart of the service.
        for _ in range(2):
            token = await self._valid_token(refused=token)
            status, body = await self._call("GET", path, headers={"Authorization": f"Bearer {token}"})
            if status != HTTPStatus.UNAUTHORIZED:
                break
        if status == HTTPStatus.NOT_FOUND and if_absent is not None:
            return if_absent
        if status != HTTPStatus.OK:
            raise OutageError(_answered(status))
        return body

    async def _valid_token(self, refused: str | None) -> str:
        async with self._signing_in:
            # Were each stream to try wrong credentials for itself, the service might lock the account.
            if self._refusal:
                raise self._refusal
            if self._token == refused or time.monotonic() >= self._renew_at:
                with _as_outage("signing in"):
                    await self._sign_in()
            return self._token

    async def _sign_in(self) -> None:
        form = {"client_id": self._account.client_id, "client_secret": self._account.client_secret}
        asked = time.monotonic()
        status, body = await self._call("POST", "/api/auth/client", data=form)
        if status in (HTTPStatus.BAD_REQUEST, HTTPStatus.UNAUTHORIZED):
            self._refusal = VttsiError(
                f"{self._account.url.host} refused the client id and secret (status {status}). "
                f"Check {ID_VARIABLE} and {SECRET_VARIABLE}."
            )
            raise self._refusal
        if status != HTTPStatus.OK:
            raise OutageError(_answered(status))
        reply = json.loads(body)
        self.credentials.remember("token", reply["access_token"])
        self.credentials.remember("refresh token", reply.get("refresh_token") or "")
        self._renew_at = asked + _RENEW_AT_SHARE * float(reply["expires_in"])
        self._token = reply["access_token"]

    async def _call(self, method: str, path: str, **request: Any) -> tuple[int, bytes]:
        body = bytearray()
        async with (
            asyncio.timeout(self._timing.request_s),
            self._http.stream(method, path, **request) as reply,
        ):
            async for piece in reply.aiter_bytes():
                body += piece
                if len(body) > _LARGEST_REPLY_MB << 20:
                    raise OutageError(f"the reply is larger than {_LARGEST_REPLY_MB} MB")
        return reply.status_code, bytes(body)


class _StepFailedError(OutageError):
    """An outage that already names its step."""


@contextmanager
def _as_outage(step: str) -> Iterator[None]:
    try:
        yield
    except (VttsiError, _StepFailedError):
        raise
    except Exception as error:
        raise _StepFailedError(f"{step} failed: {_cause(error)}") from None


def _cause(error: BaseException) -> str:
    """In our own words, since the text of a library's error may quote an address, a header or a reply."""
    if isinstance(error, OutageError):
        return str(error)
    if isinstance(error, InvalidStatus):
        return _answered(error.response.status_code)
    if isinstance(error, TimeoutError):
        return "the service did not answer in time"
    link: BaseException | None = error
    while link is not None:
        if isinstance(link, ssl.SSLCertVerificationError):
            return f"the service's certificate is not trusted ({link.verify_message})"
        if isinstance(link, ssl.SSLError):
            return f"TLS could not be used ({link.reason})"
        if isinstance(link, socket.gaierror):
            return "the host's name was not found"
        if isinstance(link, OSError) and link.errno:
            return os.strerror(link.errno).lower()
        link = link.__cause__ or link.__context__
    if isinstance(error, ValueError | LookupError | TypeError | AttributeError):
        return "the reply does not have the documented form"
    return f"the connection failed ({type(error).__name__})"


def _answered(status: int) -> str:
    if httpx.codes.is_redirect(status):
        return f"the service redirected (status {status}), which is not followed; check {URL_VARIABLE}"
    return f"the service answered with status {status}"

"""Who may ask, and what a browser may do with the answer."""

import hashlib
import hmac
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from vttsi_pipeline.hosts import is_loopback

TOKEN_VARIABLE = "VTTSI_API_TOKEN"
SHORTEST_TOKEN = 16
_OPEN_PATHS = ("/health", "/login")


@dataclass(frozen=True)
class Token:
    """Programs send it as a bearer token. Browsers trade it for a cookie that does not reveal it."""

    secret: str

    def matches(self, given: str) -> bool:
        return hmac.compare_digest(given.strip().encode(), self.secret.encode())

    @property
    def cookie(self) -> tuple[str, str]:
        """Cookies ignore ports, so the name differs by token: two servers on one host then get along."""
        digest = hmac.new(self.secret.encode(), b"vttsi dashboard", hashlib.sha256).hexdigest()
        return f"vttsi_{digest[:8]}", digest[8:]

    def admits(self, request: Request) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self.matches(given)
        name, value = self.cookie
        return hmac.compare_digest(request.cookies.get(name, "").encode(), value.encode())


@dataclass
class Gate:
    """Middleware that checks the token or, without one, the host name; and adds the security headers."""

    app: ASGIApp
    token: Token | None
    image_origin: str
    ask_for_token: Callable[[Request], Response]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers().items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(Request(scope)) if scope["type"] == "http" else None
        await (refusal or self.app)(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> Response | None:
        path = request.scope["path"]
        if self.token is None:
            # Any web page can point a name of its own at 127.0.0.1 (DNS rebinding). The name gives it away.
            if is_loopback(_host_name(request)):
                return None
            remedy = f"Open it as 127.0.0.1 or localhost, or start it with {TOKEN_VARIABLE} set."
            return JSONResponse(
                {"detail": f"Without a token, this server answers no other name. {remedy}"}, 403
            )
        if path in _OPEN_PATHS or path.startswith("/static/") or self.token.admits(request):
            return None
        response = self.ask_for_token(request)
        response.headers["WWW-Authenticate"] = "Bearer"
        return response

    def _headers(self) -> dict[str, str]:
        policy = (
            f"default-src 'self'; img-src 'self' data: blob: {self.image_origin}; "
            "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'"
        )
        return {
            "Content-Security-Policy": policy,
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "strict-origin-when-cross-origin",
            "Cache-Control": "private, no-cache",
        }


def _host_name(request: Request) -> str:
    try:
        return urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    except ValueError:
        return ""

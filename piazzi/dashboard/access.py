"""Who may ask: only by a name of this machine, and from beyond it only with the token."""

import ipaddress
import re
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

from piazzi.dashboard.links import with_query

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+?)\.?)(?::\d{1,5})?")
_COOKIE = "piazzi_token"
_HEADERS = {
    # plotly.js styles its elements in line, and builds its WebGL programs with Function().
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data: blob:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


@dataclass(frozen=True)
class Access:
    hosts: frozenset[str] = frozenset()
    """Names that are answered besides those of loopback."""
    any_address: bool = False
    """Answer to any numeric address. Only a name can be rebound by another site's DNS."""
    token: str | None = None

    async def guard(
        self, request: Request, answer: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        response = self._refusal(request) or await answer(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    def knows(self, host_header: str) -> bool:
        if not (match := _HOST.fullmatch(host_header.lower())):
            return False
        host = match[1] or match[2]
        return is_loopback(host) or host in self.hosts or bool(self.any_address and _address(host))

    def _refusal(self, request: Request) -> Response | None:
        if not self.knows(request.headers.get("host", "")):
            advice = "This dashboard does not answer to that host name. See --allow-host.\n"
            return PlainTextResponse(advice, 400)
        if self.token is None:
            return None
        if self._is_token(request.query_params.get("token")):
            return self._trade_for_cookie(request, self.token)
        scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
        bearer = credentials if scheme.lower() == "bearer" else None
        if self._is_token(bearer) or self._is_token(request.cookies.get(_COOKIE)):
            return None
        advice = "This dashboard needs its access token. Add ?token=... to the address.\n"
        return PlainTextResponse(advice, 401, {"WWW-Authenticate": "Bearer"})

    def _is_token(self, offered: str | None) -> bool:
        if not (offered and self.token):
            return False
        return secrets.compare_digest(offered.encode(errors="replace"), self.token.encode())

    @staticmethod
    def _trade_for_cookie(request: Request, token: str) -> Response:
        """So that the token does not stay in the address bar, to be copied with a link."""
        path = "/" + request.scope["raw_path"].decode("latin-1").lstrip("/\\")
        response = RedirectResponse(with_query(path, request.query_params, token=None), 303)
        secure = request.url.scheme == "https"
        response.set_cookie(_COOKIE, token, httponly=True, samesite="lax", secure=secure)
        return response

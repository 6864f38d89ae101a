"""Who may call: the holders of keys or, with no keys, anyone but a foreign web page."""

import hashlib
import hmac
import ipaddress
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ._errors import ApiError
from ._settings import Settings

# The owner of the jobs of a service without keys. No key's digest can equal it.
ANYONE = "anyone"

_bearer = HTTPBearer(auto_error=False, scheme_name="key", description="One of KYP_API_KEYS.")


async def _owner(
    request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> str:
    settings: Settings = request.app.state.settings
    if not settings.api_keys:
        refuse_foreign_pages(request)
        return ANYONE
    challenge = {"WWW-Authenticate": "Bearer"}
    if credentials is None:
        raise ApiError(401, "a key is needed, as 'Bearer KEY'", "Authorization", challenge)
    digest = _digest(credentials.credentials)
    if not any(hmac.compare_digest(digest, _digest(key)) for key in settings.api_keys):
        raise ApiError(401, "the key is not one of this service's", "Authorization", challenge)
    return digest


Owner = Annotated[str, Depends(_owner)]


def refuse_foreign_pages(request: Request) -> None:
    """Keep a page in the user's browser from using a service that has no keys.

    A browser says where a request comes from. A page may also point its own domain at this
    machine, and so seem to be of the same origin; then the Host header gives it away.
    """
    settings: Settings = request.app.state.settings
    if settings.api_keys:
        return
    host = request.headers.get("host", "localhost").lower()
    if not _is_ours(host, settings):
        cause = "is not a name of this service; add it to KYP_ALLOWED_HOSTS, or set KYP_API_KEYS"
        raise ApiError(403, cause, "Host")
    origin = request.headers.get("origin", f"http://{host}").lower()
    site = request.headers.get("sec-fetch-site", "none")
    if origin not in (f"http://{host}", f"https://{host}") or site in ("cross-site", "same-site"):
        raise ApiError(403, "a page of another origin may not use a service without keys", "Origin")


def _is_ours(host: str, settings: Settings) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if name not in ("localhost", settings.host.lower(), *settings.allowed_hosts):
            ipaddress.ip_address(name)  # An address cannot be pointed elsewhere, as a name can.
    except ValueError:
        return False
    return True


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()

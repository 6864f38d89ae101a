"""The HTTP service: routes over the job store, and the web page."""

from ._app import create_app
from ._server import listen, serve
from ._settings import Settings

__all__ = ["Settings", "create_app", "listen", "serve"]

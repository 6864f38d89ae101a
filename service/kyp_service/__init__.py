"""The HTTP service: routes over the job store, and the web page."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._app import create_app
    from ._server import listen, serve
    from ._settings import Settings

__all__ = ["Settings", "create_app", "listen", "serve"]


def __getattr__(name: str) -> Any:
    """All is imported late, since the child processes that read files need none of it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(
        import_module("._settings" if name == "Settings" else "._server", __name__), name
    )

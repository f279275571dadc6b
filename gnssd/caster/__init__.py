"""An NTRIP caster for versions 1 and 2. For the event loop's thread, unless a method says otherwise."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gnssd.caster.access import Access, User
    from gnssd.caster.client import Client, Rover
    from gnssd.caster.limits import Limits
    from gnssd.caster.mountpoint import Mountpoint
    from gnssd.caster.server import Caster

__all__ = ["Access", "Caster", "Client", "Limits", "Mountpoint", "Rover", "User"]


def __getattr__(name: str) -> object:
    """Every command's configuration needs the limits, but few need the server, with asyncio and TLS."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (
        import_module(f"{__name__}.{m}") for m in ("access", "client", "limits", "mountpoint", "server")
    )
    return next(getattr(module, name) for module in modules if hasattr(module, name))

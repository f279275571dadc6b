"""An NTRIP caster for versions 1 and 2. For the event loop's thread, unless a method says otherwise."""

from gnssd.export.caster.access import Access, User
from gnssd.export.caster.client import Client, Rover
from gnssd.export.caster.limits import Limits
from gnssd.export.caster.mountpoint import Mountpoint
from gnssd.export.caster.server import Caster

__all__ = ["Access", "Caster", "Client", "Limits", "Mountpoint", "Rover", "User"]

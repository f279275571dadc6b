"""An NTRIP caster for versions 1 and 2."""

from gnssd.export.caster.client import Client
from gnssd.export.caster.mountpoint import Mountpoint
from gnssd.export.caster.server import Caster, Limits

__all__ = ["Caster", "Client", "Limits", "Mountpoint"]

"""Released names of the daemon that it no longer uses."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gnssd.service.cluster.node import Node
    from gnssd.service.cluster.overview import Overview


def _overview(node: Node) -> Overview:
    from gnssd.service.cluster.overview import Overview

    return Overview(node)


node_overview = property(_overview)

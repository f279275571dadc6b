"""The samples of one Prometheus scrape."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prometheus_client import Metric


class Page:
    """Collects Prometheus samples. A name that ends in _total is a counter, and NaN is left out."""

    def __init__(
        self,
        families: dict[str, Metric] | None = None,
        pause: Callable[[], None] = lambda: None,
        **labels: str,
    ) -> None:
        self.families = {} if families is None else families
        self._pause, self._labels = pause, labels

    def labelled(self, **labels: str) -> Page:
        self._pause()
        return Page(self.families, self._pause, **self._labels, **labels)

    def add(self, name: str, text: str, value: float, /, **labels: str) -> None:
        if math.isfinite(value):
            name = f"gnssd_{name}"
            if name not in self.families:
                from prometheus_client import Metric  # a replay has no metrics

                stem = name.removesuffix("_total")
                self.families[name] = Metric(stem, text, "gauge" if stem == name else "counter")
            # A label that is no text would fail later, where it costs the whole scrape.
            texts = {key: str(label) for key, label in (self._labels | labels).items()}
            self.families[name].add_sample(name, texts, float(value))


def add_withheld(page: Page, product: str, reason: str) -> None:
    page.add(
        "withheld", "1 for a product that is missing, with the reason.", 1, product=product, reason=reason
    )

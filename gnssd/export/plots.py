"""The style, legends and saving of all figures. matplotlib is an extra, so it is imported late."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gnssd.core.errors import ConfigError, GnssdError
from gnssd.export.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SUFFIXES = ".png", ".svg", ".pdf"
_WIDTH_IN, _ROW_IN = 11.0, 2.8
_LEGEND_LETTERS = 130  # across the figure
_UNLABELLED = re.compile(r"_child\d+|_nolegend_")
_STYLE: Any = {
    "text.parse_math": False,  # a user's name may hold dollar signs
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "date.autoformatter.hour": "%H:%M\n%Y-%m-%d",
    "date.autoformatter.minute": "%H:%M\n%Y-%m-%d",
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "savefig.dpi": 130,
    "svg.fonttype": "none",  # the viewer's fonts have the letters that matplotlib's lack
}


def check_plot(path: Path | None) -> None:
    """Checks that a figure can be made, before the work, so that a long run does not end without it."""
    if path is None:
        return
    if path.suffix.lower() not in _SUFFIXES:
        raise ConfigError(f"--plot: {path} must end in .png, .svg or .pdf")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ConfigError("--plot needs matplotlib: pip install 'gnssd[plots]'") from None


@contextmanager
def plotting(path: Path, title: str, rows: int = 1) -> Iterator[Figure]:
    """A figure with the height of so many rows of axes. It is saved on leaving; no text in it is markup."""
    check_plot(path)
    from matplotlib import style
    from matplotlib.figure import Figure

    picture = BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH_IN, 1 + rows * _ROW_IN), layout="constrained")
        figure.suptitle(title)
        yield figure
        for axes in figure.axes:
            _label_decades(axes)
        figure.savefig(picture, format=path.suffix[1:].lower())
    try:
        write_atomically(path, picture.getvalue())
    except OSError as error:
        raise GnssdError(f"--plot: {path} cannot be written: {error.strerror}") from None


def add_legend(figure: Figure, axes: Axes) -> None:
    """Puts a legend below the figure, for the labelled lines of `axes`."""
    lines = [line for line in axes.get_lines() if not _UNLABELLED.fullmatch(str(line.get_label()))]
    longest = max((len(str(line.get_label())) for line in lines), default=0)
    columns = min(max(_LEGEND_LETTERS // (longest + 8), 1), 5)
    legend = figure.legend(lines, ["-"] * len(lines), loc="outside lower center", ncols=columns)
    # Set afterwards, since matplotlib hides a label that begins with an underscore.
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))


def _label_decades(axes: Axes) -> None:
    """The usual labels of a logarithmic axis are mathtext, which is switched off."""
    from matplotlib.ticker import LogFormatter

    for axis in axes.xaxis, axes.yaxis:
        if axis.get_scale() == "log":
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(LogFormatter())

"""Parses YAML into plain values with the line of each, and guesses no types."""

from __future__ import annotations

import re

import yaml

from gnssd.core.errors import FormatError

Place = tuple[str | int, ...]

_MOST_VALUES = 200_000  # with aliases expanded
_DEEPEST = 30
_NULLS = ("", "~", "null", "Null", "NULL")
_STANDARD_TAG = "tag:yaml.org,2002:"
_USE_QUOTES = "put a value in quotes if it begins with one of * & ! % @ `"
# PyYAML's words for a fault, and the way out.
_ADVICE = {
    r"character '\\t'": "indent with spaces, not tabs",
    "mapping values are not allowed": 'check the indentation, and put a value in quotes if it holds ": "',
    "<block end>|expected ':'": 'check the indentation, and that a space follows each ":"',
    "escape": "put a value with backslashes in single quotes",
    "another document": 'remove the "---" line',
    "alias|anchor|tag|cannot start any token": _USE_QUOTES,
}


class _BoundedLoader(yaml.BaseLoader):
    """Stops at the limit, as PyYAML needs a minute and a gigabyte for the largest file that we let in."""

    _values = 0

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        self._values += index is not None  # a key has none
        if self._values > _MOST_VALUES:
            raise FormatError(f"more than {_MOST_VALUES} values", self.line + 1)
        return super().compose_node(parent, index)


class YamlTree:
    """Scalars stay text, so that a station `0759` or `NO` keeps its name. The schema converts them."""

    def __init__(self, text: str) -> None:
        self._lines: dict[Place, int] = {}
        self._values = 0
        try:
            node = yaml.compose(text := _without_inner_tabs(text), _BoundedLoader)
        except yaml.MarkedYAMLError as error:
            raise _syntax_error(error) from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise FormatError(
                "not valid YAML: it holds a control character (save it as UTF-8 text)", line
            ) from None
        except RecursionError:
            raise FormatError(f"nested more than {_DEEPEST} levels deep") from None
        self.value = {} if node is None else self._convert(node, ())

    def line_of(self, place: Place) -> int:
        """The line of a value, or of the nearest thing that holds it."""
        place = _folded(place)
        while place and place not in self._lines:
            place = place[:-1]
        return self._lines.get(place, 1)

    def _convert(self, node: yaml.Node, place: Place) -> object:
        line = self._lines.setdefault(_folded(place), node.start_mark.line + 1)
        if not node.tag.startswith(_STANDARD_TAG):
            raise FormatError(f"tags are not used here: {_USE_QUOTES}", line)
        self._values += 1
        if self._values > _MOST_VALUES or len(place) > _DEEPEST:
            raise FormatError(
                f"more than {_MOST_VALUES} values or {_DEEPEST} levels, with aliases expanded", line
            )
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*place, n)) for n, item in enumerate(node.value)]
        return (
            None
            if isinstance(node, yaml.ScalarNode) and not node.style and node.value in _NULLS
            else node.value
        )

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, object]:
        own: dict[str, object] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise FormatError("a key must be a plain name", line)
            if key.value in own:
                first = self.line_of((*place, key.value))
                raise FormatError(f'"{shown_key(key.value)}" is given twice, here and on line {first}', line)
            self._lines[_folded((*place, key.value))] = line
            own[key.value] = self._convert(value, (*place, key.value))
        merged = own.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise FormatError('"<<" needs a mapping', self.line_of((*place, "<<")))
            own = defaults | own
        return own


def shown_key(key: str | int) -> str:
    """The part of a key that a message may show.

    Without the space after its colon, a key runs on into the value, which may be a password.
    """
    return re.sub(r"(?s)([:=]).+", r"\1...", str(key))


def _folded(place: Place) -> Place:
    return tuple(part.lower() if isinstance(part, str) else part for part in place)


def _without_inner_tabs(text: str) -> str:
    """YAML forbids tabs as indentation only, but PyYAML refuses them anywhere."""
    lines = (line.rstrip(" \t") for line in text.split("\n"))
    return "\n".join(
        line.removesuffix(rest := line.lstrip(" \t")) + rest.replace("\t", " ") for line in lines
    )


def _syntax_error(error: yaml.MarkedYAMLError) -> FormatError:
    cause = ", ".join(filter(None, (error.context, error.problem)))
    advice = next((f" ({advice})" for words, advice in _ADVICE.items() if re.search(words, cause)), "")
    # The name of an alias, anchor or tag is more likely a password that lacks its quotes.
    cause = re.sub(r"(alias|anchor|handle) ['\"].*", r"\1", cause)
    mark = error.problem_mark or error.context_mark
    if error.context_mark and re.search("quoted scalar|flow|simple key", error.context or ""):
        mark = error.context_mark  # where the unclosed thing begins
    return FormatError(f"not valid YAML: {cause}{advice}", mark.line + 1 if mark else None)

"""YAML as users type it: plain values with the line of each, and no guessing of types."""

from __future__ import annotations

import yaml

from gnssd.core.errors import FormatError

Place = tuple[str | int, ...]

_MOST_VALUES = 500_000  # with aliases expanded
_DEEPEST = 30
_NULLS = ("", "~", "null", "Null", "NULL")


class YamlTree:
    """Scalars stay text, so that a station `0759` or `NO` keeps its name. The schema converts them."""

    def __init__(self, text: str) -> None:
        self._lines: dict[Place, int] = {}
        self._values = 0
        try:
            node = yaml.compose(text, yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            hint = ": indent with spaces, not tabs" if "\\t" in (error.problem or "") else ""
            raise FormatError(f"not valid YAML: {error.problem}{hint}", mark and mark.line + 1) from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise FormatError("not valid YAML: it holds a control character", line) from None
        except RecursionError:
            raise FormatError(f"nested more than {_DEEPEST} levels deep") from None
        self.value = {} if node is None else self._convert(node, ())

    def line_of(self, place: Place) -> int:
        """Of the value, or of the nearest thing that holds it."""
        while place and place not in self._lines:
            place = place[:-1]
        return self._lines.get(place, 1)

    def _convert(self, node: yaml.Node, place: Place) -> object:
        line = self._lines.setdefault(place, node.start_mark.line + 1)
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
                first = self._lines[(*place, key.value)]
                raise FormatError(f'"{key.value}" is given twice, here and on line {first}', line)
            self._lines[(*place, key.value)] = line
            own[key.value] = self._convert(value, (*place, key.value))
        merged = own.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise FormatError('"<<" needs a mapping', self._lines[(*place, "<<")])
            own = defaults | own
        return own

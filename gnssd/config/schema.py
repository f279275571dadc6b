"""Reads a YAML file into a pydantic model, with errors that name the line, the key and the way out."""

from __future__ import annotations

import difflib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from gnssd.config.yaml_tree import Place, YamlTree, shown_key
from gnssd.core.errors import ConfigError, FormatError
from gnssd.formats.text import decode_text

log = logging.getLogger(__name__)

_LARGEST_BYTES = 8 << 20
_MOST_FAULTS = 50
# In place of pydantic's words, which speak of Python's types.
_CAUSES = {
    **dict.fromkeys(("model_type", "dict_type"), 'must hold "key: value" lines, with a space after each ":"'),
    **dict.fromkeys(("list_type", "tuple_type"), "must be a list in brackets, such as [A, B]"),
    **dict.fromkeys(("float_parsing", "float_type"), "must be a number, with a decimal point and no unit"),
    **dict.fromkeys(("int_parsing", "int_type"), "must be a whole number, with no unit"),
    **dict.fromkeys(("bool_parsing", "bool_type"), "must be true or false"),
    **dict.fromkeys(("string_type", "path_type"), "must be text (put it in quotes if it has brackets)"),
    "missing": "is missing",
}
_Model = TypeVar("_Model", bound=BaseModel)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """Letter case does not matter, and a key with nothing after it is as good as absent."""
        if not isinstance(given, dict):
            return {} if given is None else given
        values = {}
        for key, value in given.items():
            if key.lower() not in cls.model_fields:
                raise fault_at(key, f"unknown key ({_advice(key.lower(), list(cls.model_fields))})")
            if key.lower() in values:
                raise fault_at(key, "is given twice, apart from letter case")
            values[key.lower()] = value
        return {key: value for key, value in values.items() if value is not None}


def _advice(key: str, known: list[str]) -> str:
    if key.partition(":")[0] in known:
        return 'put a space after the ":"'
    close = difflib.get_close_matches(key, known, 1)
    return f'did you mean "{close[0]}"?' if close else f"use {', '.join(known)}"


def fault_at(key: str | Place, cause: str) -> PydanticCustomError:
    """Makes a validator's error that names one of the section's keys, or a place further down."""
    place = (key,) if isinstance(key, str) else key
    return PydanticCustomError("at_key", "{cause}", {"place": place, "cause": cause})


def describe_fault(path: Path, tree: YamlTree, place: Place, cause: str) -> str:
    return f"{path}:{tree.line_of(place)}: {'.'.join(map(shown_key, place)) or 'the file'}: {cause}"


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = info.context or Path()
    if not str(path).isprintable():
        raise ValueError("holds a control character (put a path with backslashes in single quotes)")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError('the home folder after "~" is unknown: give the whole path') from None


NearbyPath = Annotated[Path, AfterValidator(_beside_file)]  # relative to the file that names it


def load_yaml(path: Path, model: type[_Model], tidy: Callable[[str], str] = str) -> tuple[_Model, YamlTree]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
        if len(data) > _LARGEST_BYTES:
            raise FormatError(f"larger than {_LARGEST_BYTES >> 20} MiB, so not a settings file")
        _warn_of_code_page(path, data)
        tree = YamlTree(tidy(decode_text(data)))
        return model.model_validate(tree.value, context=path.parent), tree
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None
    except FormatError as error:
        raise ConfigError(str(error.in_file(path))) from None
    except ValidationError as error:
        faults = (describe_fault(path, tree, *_explain(fault)) for fault in error.errors()[:_MOST_FAULTS])
        raise ConfigError("\n".join(faults)) from None


def _warn_of_code_page(path: Path, data: bytes) -> None:
    """Nothing in a file says which code page it has. In a comment, a wrong guess does no harm."""
    for number, line in enumerate(() if b"\0" in data else data.splitlines(), 1):
        try:
            line.partition(b"#")[0].decode()
        except UnicodeDecodeError:
            advice = "if it is neither, save the file as UTF-8"
            log.warning("%s:%d: not UTF-8, so read as Thai or Western text: %s", path, number, advice)
            return


def _explain(error: ErrorDetails) -> tuple[Place, str]:
    """Values are never quoted back, since one may be a password."""
    place = tuple(part for part in error["loc"] if part != "[key]")
    if error["type"] == "at_key":
        place += error["ctx"]["place"]
    cause = error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    return place, _CAUSES.get(error["type"], cause)

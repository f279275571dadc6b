"""Reads a YAML file into a pydantic model, with errors that name the line, the key and the way out."""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from gnssd.core.errors import ConfigError, FormatError
from gnssd.formats.text import decode_text
from gnssd.service.yaml_tree import YamlTree

_LARGEST_BYTES = 8 << 20
_Model = TypeVar("_Model", bound="Section")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """A key with nothing after it is as good as absent."""
        if not isinstance(given, dict):
            return {} if given is None else given
        for key in sorted(given.keys() - cls.model_fields.keys())[:1]:
            close = difflib.get_close_matches(key.lower(), cls.model_fields, 1)
            advice = f'did you mean "{close[0]}"?' if close else f"use {', '.join(cls.model_fields)}"
            raise fault_at(key, f"unknown key ({advice})")
        return {key: value for key, value in given.items() if value is not None}


def fault_at(key: str, cause: str) -> PydanticCustomError:
    """For a section's validator to blame one of its keys; dots lead further down."""
    return PydanticCustomError("at_key", "{cause}", {"key": key, "cause": cause})


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = info.context or Path()
    return folder / path.expanduser()


NearbyPath = Annotated[Path, AfterValidator(_beside_file)]  # relative to the file that names it


def load_yaml(path: Path, model: type[_Model]) -> tuple[_Model, YamlTree]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
        if len(data) > _LARGEST_BYTES:
            raise FormatError(f"larger than {_LARGEST_BYTES >> 20} MiB, so not a settings file")
        tree = YamlTree(decode_text(data))
        return model.model_validate(tree.value, context=path.parent), tree
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None
    except FormatError as error:
        raise ConfigError(str(error.in_file(path))) from None
    except ValidationError as error:
        raise ConfigError("\n".join(f"{path}:{text}" for text in _explain(error.errors(), tree))) from None


def _explain(errors: list[ErrorDetails], tree: YamlTree) -> Iterator[str]:
    """Values are never quoted back, since one may be a password."""
    for error in errors:
        place = tuple(part for part in error["loc"] if part != "[key]")
        if error["type"] == "at_key":
            place += tuple(error["ctx"]["key"].split("."))
        cause = error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
        if error["type"] in ("model_type", "dict_type"):
            cause = 'must hold "key: value" lines'
        elif error["type"] == "missing":
            cause = "is missing"
        yield f"{tree.line_of(place)}: {'.'.join(map(str, place)) or 'the file'}: {cause}"

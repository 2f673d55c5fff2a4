"""Between the protocol's JSON and Python's values."""

import base64
import dataclasses
import json
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints, is_typeddict

from .errors import Failed

T = TypeVar("T")


def encode(event: Mapping[str, object]) -> bytes:
    """JSON, with bytes as base64."""
    return json.dumps(event, default=_as_json).encode()


def checked(name: str, kind: Any, value: T) -> T:
    """Refuses text in place of bytes, and the reverse. Bytes travel as base64, so the node would
    take either for the other, and get a different value."""
    for option in _options(kind):
        if option is str and not isinstance(value, str | None):
            raise TypeError(f"`{name}` takes text, not {type(value).__name__}")
        if get_origin(option) is Mapping and isinstance(value, Mapping):
            for key, item in value.items():
                checked(f"{name}[{key!r}]", get_args(option)[1], item)
        if get_origin(option) is list and isinstance(value, list | tuple):
            for item in value:
                checked(f"an item of {name}", get_args(option)[0], item)
        if option is bytes and not isinstance(value, _Bytes | None):
            raise TypeError(f"`{name}` takes bytes, not {type(value).__name__}")
        if is_typeddict(option) and isinstance(value, Mapping):
            for key, own in _fields(option).items():
                checked(f"{name}.{key}", own, value.get(key))
    return value


def decode(kind: type[T], value: Any) -> T:
    """Makes a type of `messages`, or a list of one, from its JSON.

    A newer node's fields are passed over, and those that an older node lacks get their defaults.
    """
    try:
        decoded: T = _decode(kind, value)
    except (AttributeError, TypeError, ValueError) as error:
        raise Failed("uncertain", f"the node's answer cannot be read: {error}") from None
    return decoded


def _decode(kind: Any, value: Any) -> Any:
    options = _options(kind)
    if value is None or len(options) != 1:
        return value
    [kind] = options
    if kind is bytes:
        return base64.b64decode(value)
    if get_origin(kind) is list:
        return [_decode(get_args(kind)[0], item) for item in value]
    if get_origin(kind) is dict:
        return {key: _decode(get_args(kind)[1], item) for key, item in value.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        fields = _fields(kind)
        known = {}
        for key, item in value.items():
            # A field whose name is one of Python's keywords has an underscore after it.
            name = key if key in fields else f"{key}_"
            if name in fields:
                known[name] = _decode(fields[name], item)
        return kind(**known)
    return value


def _options(kind: Any) -> list[Any]:
    """The types of a union other than `None`, or else the one type."""
    options = get_args(kind) if isinstance(kind, UnionType) else [kind]
    return [option for option in options if option is not NoneType]


@cache
def _fields(kind: type) -> dict[str, Any]:
    return {name: own for name, own in get_type_hints(kind).items() if name != "_"}


def _as_json(value: object) -> object:
    if isinstance(value, _Bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a node cannot be sent a value of the type {type(value).__name__}")


_Bytes = bytes | bytearray | memoryview

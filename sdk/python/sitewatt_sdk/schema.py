"""Makes a JSON Schema of a dataclass, and such a dataclass of JSON.

A field may be a float, int, bool, str, Literal, list, dict, another dataclass, or one of those or
None.
"""

import json
from dataclasses import MISSING, asdict, field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from .values import Refusal

TYPE_NAMES = {float: "number", int: "integer", bool: "boolean", str: "string", NoneType: "null"}


def setting(
    about: str,
    default: Any = MISSING,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
) -> Any:
    """A field of a configuration or of a command. With no default it is required."""
    words = {"description": about, "minimum": minimum, "maximum": maximum}
    schema = {word: value for word, value in words.items() if value is not None}
    if isinstance(default, list | dict):
        return field(default_factory=default.copy, metadata=schema)
    return field(default=default, metadata=schema)


@cache
def field_types(record: Any) -> dict[str, Any]:
    hints = get_type_hints(record)
    return {it.name: hints[it.name] for it in fields(record)}


def schema_of(kind: Any) -> dict[str, Any]:
    origin, inner = get_origin(kind), get_args(kind)
    if kind in TYPE_NAMES:
        return {"type": TYPE_NAMES[kind]}
    if origin is Literal:
        return {"enum": list(inner)}
    if origin in (Union, UnionType):
        return {"anyOf": [schema_of(form) for form in inner]}
    if origin is list:
        return {"type": "array", "items": schema_of(inner[0])}
    if origin is dict:
        return {"type": "object", "additionalProperties": schema_of(inner[1])}
    if not is_dataclass(kind):
        raise TypeError(f"{kind} cannot be a setting or a part of a state")
    return schema_of_record(kind)


def schema_of_record(record: Any) -> dict[str, Any]:
    properties, required = {}, []
    for it in fields(record):
        properties[it.name] = schema_of(field_types(record)[it.name]) | dict(it.metadata)
        default: Any = it.default if it.default_factory is MISSING else it.default_factory()
        if default is MISSING:
            required.append(it.name)
        elif is_json(to_json(default)):
            properties[it.name]["default"] = to_json(default)
    closed = {"required": required, "additionalProperties": False}
    return {"type": "object", "properties": properties, **closed}


def is_json(value: Any) -> bool:
    """JSON has no infinity, so a schema cannot show that as a default."""
    try:
        json.dumps(value, allow_nan=False)
    except ValueError:
        return False
    return True


def to_json(value: Any) -> Any:
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value


def from_json(kind: Any, value: Any, key: str = "") -> Any:
    """Refuses what does not fit `kind`, so that no part of a state is dropped unnoticed."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return first_that_fits(inner, value, key)
    if kind is float and type(value) is int:
        return float(value)
    if kind is type(value) or (origin is Literal and value in inner):
        return value
    if origin is list and isinstance(value, list):
        return [from_json(inner[0], it, within(key, place)) for place, it in enumerate(value)]
    if origin is dict and isinstance(value, dict):
        return {name: from_json(inner[1], it, within(key, name)) for name, it in value.items()}
    if is_dataclass(kind) and isinstance(value, dict):
        return record_from_json(kind, value, key)
    raise Refusal(f"{value!r:.60} is not of the type {getattr(kind, '__name__', kind)}", key)


def first_that_fits(forms: tuple[Any, ...], value: Any, key: str) -> Any:
    refusals = []
    for form in forms:
        try:
            return from_json(form, value, key)
        except Refusal as refusal:
            refusals.append(refusal)
    raise refusals[0]


def record_from_json(record: Any, table: dict[str, Any], key: str) -> Any:
    types, given = field_types(record), {}
    for name in table.keys() - types.keys():
        raise Refusal(f"unknown key `{name}`", key)
    for it in fields(record):
        place = within(key, it.name)
        if it.name not in table:
            if it.default is MISSING and it.default_factory is MISSING:
                raise Refusal(f"it needs `{it.name}`", key)
            continue
        value = given[it.name] = from_json(types[it.name], table[it.name], place)
        least, most = it.metadata.get("minimum"), it.metadata.get("maximum")
        if value is not None and least is not None and value < least:
            raise Refusal(f"{value:g} is less than the minimum of {least:g}", place)
        if value is not None and most is not None and value > most:
            raise Refusal(f"{value:g} is greater than the maximum of {most:g}", place)
    return record(**given)


def within(key: str, part: str | int) -> str:
    return f"{key}.{part}" if key else str(part)

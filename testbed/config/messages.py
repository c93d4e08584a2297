"""Validation errors in the user's terms: the key, what was given and what is allowed."""

from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from testbed.config.values import alternatives, format_hertz, nearest
from testbed.datafiles.text import excerpt

_MAX_PROBLEMS = 5
_BOUND_WORDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_KIND_WORDS = {bool: "true or false", str: "text", int: "a whole number", float: "a number"}


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """One line for each key that is wrong."""
    fields = _all_fields(model)
    lines: dict[str, str] = {}
    for problem in error.errors()[:100]:
        location = [str(part) for part in problem["loc"]]
        if problem["type"] == "extra_forbidden":
            name = ".".join(location)
            lines[name] = _unknown(name, fields)
            continue
        while location and ".".join(location) not in fields:
            location.pop()
        name = ".".join(location)
        if problem["type"] == "value_error":
            message = problem["msg"].removeprefix("Value error, ")
            lines[name] = message if message.startswith(name) else f"{name}: {message}"
        elif name:
            given = excerpt(problem["input"])
            lines.setdefault(name, f"{name} cannot be {given}: use {describe(fields[name])}.")
        else:
            lines[name] = "The settings must be sections of keys and values."
    return "\n".join(list(lines.values())[:_MAX_PROBLEMS])


def _all_fields(model: type[BaseModel], prefix: str = "") -> dict[str, FieldInfo]:
    fields = {}
    for key, field in model.model_fields.items():
        fields[prefix + key] = field
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            fields |= _all_fields(field.annotation, f"{prefix}{key}.")
    return fields


def _unknown(name: str, fields: dict[str, FieldInfo]) -> str:
    section, _, key = name.rpartition(".")
    beside = {
        full.rpartition(".")[2]: full for full in fields if full.rpartition(".")[0] == section
    }
    elsewhere = [full for full in fields if full.endswith(f".{key}")]
    longer = [full for other, full in beside.items() if other.startswith(f"{key}_")]
    guess = [*longer, *elsewhere, beside[nearest(key, beside)] if beside else nearest(name, fields)]
    return f"There is no setting {excerpt(name)}: the nearest is {guess[0]}."


def describe(field: Any) -> str:
    """What a field accepts, such as `a whole number from 2 to 1366`."""
    phrases = []
    for kind, marks in alternatives(field):
        if get_origin(kind) is Literal:
            phrases.append(", ".join(map(str, get_args(kind))))
        elif get_origin(kind) in (tuple, list):
            items = get_args(kind)
            count = "" if ... in items or get_origin(kind) is list else f" of {len(items)}"
            phrases.append(f"a list{count}, each {describe(items[0])}")
        elif kind in _KIND_WORDS:
            phrases.append(_KIND_WORDS[kind] + _describe_range(marks))
        else:
            phrases.append("none" if kind is type(None) else "a [section] of keys and values")
    return ", or ".join(phrases)


def _describe_range(marks: tuple[Any, ...]) -> str:
    unit = next((mark for mark in marks if isinstance(mark, str)), "")

    def show(value: float) -> str:
        if unit == "Hz":
            number = format_hertz(value)
            return f"{number} Hz" if number[-1].isdigit() else f"{number[:-1]} {number[-1]}Hz"
        return f"{value:.12g} {unit}".strip()

    bounds = {
        name: show(getattr(mark, name))
        for mark in marks
        for name in _BOUND_WORDS
        if getattr(mark, name, None) is not None
    }
    if bounds.keys() == {"ge", "le"}:
        text = f" from {bounds['ge']} to {bounds['le']}"
    else:
        text = " and".join(f" {_BOUND_WORDS[name]} {bound}" for name, bound in bounds.items())
    if unit == "Hz":
        return f"{text} (written like 20e6, 20M or 2.45 GHz)"
    return text or (f" in {unit}" if unit else "")

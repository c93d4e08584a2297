"""The base of every settings section, and the kinds of value that they hold."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator
from pydantic.fields import FieldInfo

from testbed.datafiles.text import excerpt, plain
from testbed.errors import SettingError

NUMBER = r"[+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"
_HERTZ = re.compile(rf"({NUMBER})\s*([kmg]?)(?:hz|sps|sa?/s|s(?<=[kmg]s)|samples/s)?")
_DECIBELS = re.compile(rf"({NUMBER})\s*db(?:fs|c)?")
_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9}


def parse_hertz(text: str) -> float:
    """`20e6`, `20M`, `2.45 GHz` or `20 MS/s`, in any case: m is mega."""
    match = _HERTZ.fullmatch(plain(text).strip().lower())
    if match:
        hertz = float(Decimal(match[1].replace("_", "")).scaleb(_EXPONENTS[match[2]]))
        if math.isfinite(hertz):
            return hertz
    raise SettingError(f"{excerpt(text)} is not a frequency: write 20e6, 20M or 2.45 GHz.")


def format_hertz(hertz: float) -> str:
    """The shortest text that `parse_hertz` reads back, such as `2.45G`."""
    prefix = next((p for p in "gmk" if abs(hertz) >= 10 ** _EXPONENTS[p]), "")
    return f"{hertz / 10 ** _EXPONENTS[prefix]:.10g}{prefix.upper().replace('K', 'k')}"


def _hertz(value: Any) -> Any:
    if isinstance(value, str):
        with suppress(SettingError):
            return parse_hertz(value)
    return value


def _decibels(value: Any) -> Any:
    match = _DECIBELS.fullmatch(value.lower()) if isinstance(value, str) else None
    return match[1] if match else value


Hertz: TypeAlias = Annotated[float, BeforeValidator(_hertz), "Hz"]
Decibels: TypeAlias = Annotated[float, BeforeValidator(_decibels), "dB"]


def normal_key(key: object) -> str:
    return re.sub(r"[\s-]+", "_", plain(str(key)).strip().lower())


def match_name(text: str, names: Iterable[Any]) -> Any:
    """The name that differs from the text only in case, spaces and hyphens, else the text."""

    def letters(name: object) -> str:
        return re.sub(r"[\s_-]", "", str(name).lower())

    return next((name for name in names if letters(name) == letters(text)), text)


def nearest(text: str, names: Iterable[str]) -> str:
    return difflib.get_close_matches(text.lower()[:100], list(names), 1, cutoff=0)[0]


def alternatives(kind: Any, marks: tuple[Any, ...] = ()) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each type that an annotation allows, with its bounds and unit."""
    if isinstance(kind, FieldInfo):
        yield from alternatives(kind.annotation, (*marks, *kind.metadata))
    elif get_origin(kind) is Annotated:
        inner, *extras = get_args(kind)
        nested = [mark for extra in extras for mark in getattr(extra, "metadata", [extra])]
        yield from alternatives(inner, (*marks, *nested))
    elif get_origin(kind) in (Union, UnionType):
        for member in get_args(kind):
            yield from alternatives(member, marks)
    else:
        yield kind, marks


def _as_typed(key: str, field: FieldInfo, value: Any) -> Any:
    """Bring what a person typed into the form that the field's type accepts."""
    kinds = [kind for kind, _ in alternatives(field)]
    is_number = float in kinds or int in kinds
    if isinstance(value, bool) and is_number and bool not in kinds:
        return str(value).lower()  # It would pass for 0 or 1.
    if isinstance(value, int) and not isinstance(value, bool) and str in kinds and not is_number:
        return str(value)
    if not isinstance(value, str):
        return value
    value = value.strip()
    names = [name for kind in kinds if get_origin(kind) is Literal for name in get_args(kind)]
    if (name := match_name(value, names)) in names:
        return name
    if NoneType in kinds and value.lower() in ("", "none", "null"):
        return None
    if any(get_origin(kind) in (tuple, list) for kind in kinds) and str not in kinds:
        items = (item.strip(" \"'") for item in re.split("[,;]", value.strip("[]()")))
        return [item for item in items if item]
    return _as_number(key, plain(value), int in kinds) if is_number else value


def _as_number(key: str, text: str, whole: bool) -> Any:
    """Also with the unit that ends the key (`100 ns`), as a fraction, or as `1e3`."""
    unit = re.escape(key.rpartition("_")[2])
    match = re.fullmatch(rf"({NUMBER})\s*(?:{unit})?|(\d{{1,9}}/[1-9]\d{{0,8}})", text.lower())
    if not match or len(text) > 100:
        return text
    with suppress(ValueError, OverflowError):
        number = Fraction(match[1] or match[2])
        return int(number) if whole and number.denominator == 1 else float(number)
    return text


class Section(BaseModel):
    """Takes keys and names in any letter case, and values as text."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _read_as_typed(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        values = {}
        for typed_key, value in given.items():
            key = normal_key(typed_key)
            if key in values:
                raise SettingError(f"{excerpt(key)} is given twice: remove one.")
            field = cls.model_fields.get(key)
            values[key] = _as_typed(key, field, value) if field else value
        return values

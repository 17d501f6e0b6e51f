"""Values as Python source. All generated code quotes with this, so users' text stays text."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Code:
    """An expression that goes into generated code as it stands."""

    text: str


class NoLiteralError(TypeError):
    """A value cannot be written out, or is too long."""


def literal(value: Any, longest: float = math.inf) -> str:
    """Source that evaluates to `value`, with arrays as lists of at most `longest` items."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= longest:
        value = value.tolist()
    match value:
        case Code(text):
            return text
        case str():
            return str.__repr__(value)  # a subclass's own repr may be anything
        case float() if not math.isfinite(value):
            return f"float('{value}')"
        case None | int() | float() | range():
            return repr(value)
        case list() | tuple() if len(value) <= longest:
            items = ", ".join(literal(item, longest) for item in value)
            if isinstance(value, list):
                return f"[{items}]"
            return f"({items},)" if len(value) == 1 else f"({items})"
        case Mapping() if len(value) <= longest:
            pairs = (f"{literal(key)}: {literal(item, longest)}" for key, item in value.items())
            return f"{{{', '.join(pairs)}}}"
    raise NoLiteralError(f"This {type(value).__name__} cannot be written as code.")


def call(function: str, /, *args: Any, **options: Any) -> str:
    """The source of ``function(*args, **options)``."""
    named = (f"{name}={literal(value)}" for name, value in options.items())
    return f"{function}({', '.join([*map(literal, args), *named])})"

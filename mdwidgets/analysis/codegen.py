"""The scripts that reproduce results, and the calls that make their inputs again.

A script names what came from files, and takes what was in memory from one of the user's
variables, which it leaves as it is.
"""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

from mdwidgets.quoting import Code, NoLiteralError, call, literal

_LONGEST_ARGUMENT = 50

_VARIABLES = {
    "traj": "the trajectory in memory as mdw.load returned it, or any view of that",
    "ensemble": "the Ensemble that was analysed",
    "models": "the Ensembles that were compared",
}

# A variable is only ever the innermost first argument, so no quoted text can be taken for one.
_VARIABLE = re.compile(rf"(?:mdw\.[\w.]+\()*({'|'.join(_VARIABLES)})\b")


def script(function: str, name: str, code: str, settings: Mapping[str, Any]) -> str:
    """A script that sets ``result`` to ``mdw.function(name, **settings)``.

    `code` is the expression for the first argument, and `name` is what to call it.
    """
    if variable := needed_variable(code):
        opening, argument = f"# {variable} is {_VARIABLES[variable]}.", code
    else:
        opening, argument = f"{name} = {code}", name
    analysis = call(f"mdw.{function}", Code(argument), **settings)
    return f"import mdwidgets as mdw\n\n{opening}\nresult = {analysis}"


def needed_variable(code: str) -> str | None:
    """The user's variable that an expression reads, or None if it stands alone."""
    found = _VARIABLE.match(code)
    return found[1] if found else None


def short_call(function: str, /, *args: Any, **options: Any) -> str | None:
    """``mdw.function(...)``, without options that are None. None if an argument is bulky data."""

    def short(value: Any) -> Code:
        return signature(value) or Code(literal(value, _LONGEST_ARGUMENT))

    try:
        given = {name: short(value) for name, value in options.items() if value is not None}
        return call(f"mdw.{function}", *map(short, args), **given)
    except NoLiteralError:
        return None


def signed(table: Any, code: str) -> Any:
    """Mark a DataFrame as what `code` returns, for as long as it stays unchanged."""
    table.attrs["mdwidgets"] = (code, _digest(table))
    return table


def signature(table: Any) -> Code | None:
    """The code that `signed` gave a DataFrame, if it still holds."""
    code, digest = getattr(table, "attrs", {}).get("mdwidgets", (None, None))
    return Code(code) if code and digest == _digest(table) else None


def _digest(table: Any) -> str:
    return hashlib.blake2b(table.to_csv().encode(errors="replace"), digest_size=16).hexdigest()

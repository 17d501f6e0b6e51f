"""The experiment files of BME: a line ``# DATA=…``, and then a label, a value and an error."""

import re
from pathlib import Path

from mdwidgets.io.tables.records import Records
from mdwidgets.io.tables.table import TextTable

HEADER = re.compile(r"^[ \t]*#.*\bDATA ?= ?\w", re.I | re.M)

_TYPES = {"NOE": "noe", "JCOUPLINGS": "J", "CS": "cs"}


def read_bme(text: str, file: Path) -> TextTable:
    """The measurements in `text`. With ``BOUND=UPPER`` or ``LOWER`` the values are bounds."""
    records = Records(file, "BME")
    header: dict[str, str] = {}
    for line, content in enumerate(text.split("\n"), 1):
        if HEADER.match(content):
            header = _header(records, line, content)
        elif words := content.partition("#")[0].split():
            if len(words) != 3 or not header:
                raise records.error(
                    line,
                    f"{content.strip()!r:.60} is not a measurement. Below '# DATA=…', give each "
                    "a label without spaces, a value and an error.",
                )
            value = records.number(line, words[1], "the value")
            records.add(
                line,
                (),
                type=_TYPES.get(header["DATA"], header["DATA"].lower()),
                label=words[0],
                error=records.number(line, words[2], "the error"),
                **{header.get("BOUND", "value").lower(): value},
            )
    return records.table()


def calculation_beside(file: Path) -> Path | None:
    """``NOE_calc.dat`` for ``NOE_exp.dat``, packed or not, if it is there."""
    name = re.sub("exp(?!.*exp)", "calc", file.name)
    others = (file.with_name(name + ending) for ending in ("", ".zip", ".gz"))
    return next((other for other in others if other != file and other.is_file()), None)


def _header(records: Records, line: int, content: str) -> dict[str, str]:
    header = dict(re.findall(r"(\w+) ?= ?([\w.]+)", content.upper()))
    if "DATA" not in header:
        raise records.error(line, "the type is missing. Write it as in '# DATA=NOE'.")
    if header.get("BOUND", "UPPER") not in ("UPPER", "LOWER"):
        raise records.error(line, f"BOUND is {header['BOUND']}, but must be UPPER or LOWER.")
    if records.number(line, header.get("POWER", "6"), "POWER") != 6:
        records.warnings.append(
            f"Line {line} of the BME file asks for POWER={header['POWER']}, but distances are "
            "averaged only as r⁻⁶ or linearly. Choose one with averaging=."
        )
    return header

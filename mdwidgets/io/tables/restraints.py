"""Tell the files of NMR programs from plain tables, and read each with its own reader."""

from pathlib import Path

from mdwidgets.errors import FileError
from mdwidgets.io.tables import bme, cyana, star, xplor
from mdwidgets.io.tables.files import read_text
from mdwidgets.io.tables.table import TextTable

SUFFIXES = (".nef", ".str", ".star", ".tbl", ".mr", ".upl", ".lol")


def read_restraints(file: Path) -> TextTable | None:
    """The documented table for a NEF, NMR-STAR, X-PLOR, CYANA or BME file. None for any other.

    The content decides, except that only its name tells CYANA's upper limits from lower ones.
    """
    if (text := read_text(file)) is None:
        return None
    suffixes = {suffix.lower() for suffix in file.suffixes}
    if star.SAVEFRAME.search(text):
        return star.read_star(text, file)
    if xplor.STATEMENT.search(text):
        return xplor.read_xplor(text, file)
    if bme.HEADER.search(text):
        return bme.read_bme(text, file)
    if suffixes & {".upl", ".lol"}:
        return cyana.read_cyana(text, file, "lower" if ".lol" in suffixes else "upper")
    first = next((line for line in text.split("\n") if line.strip()[:1] not in ("", "#")), "")
    if cyana.LINE.match(first) or (".mr" in suffixes and cyana.LINE.search(text)):
        raise FileError(
            f"{file.name} holds distances in CYANA's form, which does not say what kind of limit "
            "they are. Put upper limits in a file that ends in .upl, and lower ones in .lol."
        )
    if file.suffix.lower() in (".nef", ".str", ".star") and text.lstrip().startswith("data_"):
        return star.read_star(text, file)
    if ".mr" in suffixes:
        raise FileError(
            f"{file.name} has no assign statements of X-PLOR or CNS. Give the entry's restraints "
            "as NEF or NMR-STAR instead."
        )
    return None

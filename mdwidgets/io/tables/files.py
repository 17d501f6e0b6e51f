"""Text files and workbooks as rows of cells, before any meaning is given to them."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mdwidgets.errors import FileError
from mdwidgets.io.atomic import PathLike
from mdwidgets.io.tables.numbers import is_number
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import require_memory

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_XLSX, _XLS, _GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SAMPLE = 200
_ROWS_A_REPORT = 256
_MEMORY_PER_BYTE = 25
_TOO_LARGE = "Save the numbers with numpy.save instead."


class Row(NamedTuple):
    """A row's number as an editor shows it, and its cells without the empty ones at its end."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything. `title` is a worksheet's name, and empty for a text file."""

    title: str
    rows: list[Row]
    separator: str = ""
    notes: list[str] = field(default_factory=list)


def existing_file(path: PathLike) -> Path:
    """`path` made absolute, or `FileError` if it is not a file."""
    file = Path(path).expanduser().absolute()
    try:
        if file.is_file():
            return file
        reason = "is a folder" if file.is_dir() else "does not exist"
    except (OSError, ValueError) as error:
        reason = f"cannot be opened ({error})"
    raise FileError(f"{file!s:.300} {reason}. Check the name and the working folder.")


def read_bytes(file: Path, growth: float, remedy: str) -> bytes:
    """A whole file, unless `growth` times its size would not fit in memory."""
    try:
        require_memory(growth * file.stat().st_size, f"Reading {file.name}", remedy)
        return file.read_bytes()
    except OSError as error:
        raise FileError(
            f"Could not read {file}: {error.strerror}. Check its permissions."
        ) from None


def read_text(file: Path) -> str | None:
    """A file's text with plain line ends and spaces, or None if it is a workbook or not text."""
    if (data := _content(file)).startswith((_XLSX, _XLS)):
        return None
    try:
        text = _decode(data, file)[0]
    except FileError:
        return None
    if not text.isascii():
        text = text.translate(_INVISIBLE | _FULL_WIDTH | {0xA0: " ", 0x2212: "-"})
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_sheets(file: Path, progress: ProgressCallback | None = None) -> list[Sheet]:
    """The visible sheets of a workbook, or a text file as one. The content decides which."""
    data = _content(file)
    if not data.startswith((_XLSX, _XLS)):
        return [_text_sheet(data, file, Progress(progress))]
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return _xlsx_sheets(data) if data.startswith(_XLSX) else _xls_sheets(data)
    except Exception as error:  # both libraries let their parsers' own errors through
        raise FileError(
            f"{file} is not an Excel workbook, or is damaged or has a password ({error}). "
            "Save it again as .xlsx or CSV."
        ) from error


def clean(value: Any) -> str:
    """A cell as text, with ordinary spaces and none at either end."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
    text = "" if value is None else str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE | _FULL_WIDTH)
    return " ".join(text.split())


def tidy(rows: Iterable[tuple[int, Iterable[Any]]]) -> list[Row]:
    """Numbered rows of any values as rows of text, without the empty rows."""
    kept = []
    for line, values in rows:
        cells = [clean(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(Row(line, cells))
    return kept


def _content(file: Path) -> bytes:
    """A file's bytes, unpacked if it is gzipped or a zip of one file."""
    data = read_bytes(file, _MEMORY_PER_BYTE, _TOO_LARGE)
    try:
        if data.startswith(_GZIP):
            return _unpacked(gzip.open(io.BytesIO(data)), file)
        if data.startswith(_XLSX) and zipfile.is_zipfile(io.BytesIO(data)):
            archive = zipfile.ZipFile(io.BytesIO(data))
            names = [n for n in archive.namelist() if not re.search("^__MACOSX|/$", n)]
            if len(names) == 1:
                return _unpacked(archive.open(names[0]), file)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise FileError(f"{file} could not be unpacked ({error}). Copy it again.") from None
    return data


def _unpacked(stream: Any, file: Path) -> bytes:
    data = bytearray()
    with stream:
        while part := stream.read(2**24):
            data += part
            require_memory(_MEMORY_PER_BYTE * len(data), f"Reading {file.name}", _TOO_LARGE)
    return bytes(data)


def _text_sheet(data: bytes, file: Path, progress: Progress) -> Sheet:
    text, notes = _decode(data, file)
    lines = io.StringIO(text.translate(_INVISIBLE), newline=None).readlines()
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[ ,;]*\n', lines[0], re.IGNORECASE)):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _separator(lines)
    try:
        return Sheet("", _split(lines, separator, progress), separator, notes)
    except csv.Error as error:
        raise FileError(f"{file} is not a table ({error}). Look for an unclosed quote.") from None


def _decode(data: bytes, file: Path) -> tuple[str, list[str]]:
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = next(marked, "utf-8-sig")
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if encoding == "utf-8-sig" and abs(even - odd) > len(data[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    notes = []
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Digits and atom names are the same in every code page, so only labels can suffer.
        text, page = _legacy_text(data)
        notes.append(f"{file.name} was read as {page}. If names look wrong, save it as UTF-8.")
    if found := re.search(r"[\x00-\x08]", text := text.rstrip("\0")):
        line = text.count("\n", 0, found.start()) + 1
        raise FileError(
            f"{file} is not a table, or is damaged: line {line} is not text. Give a text or "
            "Excel file."
        )
    return text, notes


def _legacy_text(data: bytes) -> tuple[str, str]:
    """The text of a file that is not valid Unicode, and the name of the encoding assumed."""
    text = data.decode("utf-8-sig", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
        return text, "UTF-8 with stray bytes"
    try:
        return data.decode("cp1252"), "Windows-1252"
    except UnicodeDecodeError:  # such as a Macintosh's Å
        return data.decode("mac-roman"), "Mac Roman"


def _split(lines: list[str], separator: str, progress: Progress | None = None) -> list[Row]:
    def prepared(line: str) -> str:
        if line.lstrip().startswith("#"):
            line = line.replace('"', "")  # a comment is no place for a quote to open
        return re.sub("^# ", "##", " ".join(line.split())) if separator == " " else line

    def rows() -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(map(prepared, lines), delimiter=separator, skipinitialspace=True)
        last = 0
        for cells in reader:
            if reader.line_num > last + 1 and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error(f"a quoted cell on line {last + 1} holds whole rows")
            last = reader.line_num
            if progress and last % _ROWS_A_REPORT == 0:
                progress(last / len(lines))
            yield last, cells

    return tidy(rows())


def _holds_rows(cell: str, separator: str) -> bool:
    return "\n" in cell and any(map(is_number, re.split(f"[\n{re.escape(separator)}]", cell)[1:-1]))


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most digits in cells that are numbers."""
    sample = [line for line in lines[: 5 * _SAMPLE] if line.strip()[:1] not in ("", "#")][:_SAMPLE]
    scores = {separator: _score(sample, separator) for separator in "\t;|, "}
    best = max("\t;|,", key=lambda separator: scores[separator])
    if best == "," and _has_decimal_commas_alone(sample):
        return ";"
    if best == "\t" and _mixes_tabs_and_spaces(sample):
        return " "
    digits, splits = scores[best]
    if max(score[0] for score in scores.values()) < len(sample) / 2:  # a table of names
        return _commonest_separator(sample)
    if splits and best != ",":
        return best
    return " " if scores[" "][1] and scores[" "] > (digits, splits) else best


def _mixes_tabs_and_spaces(lines: list[str]) -> bool:
    """Whether any blanks split the rows alike, and tabs alone do not."""
    numeric = [at for at, line in enumerate(lines) if any(map(is_number, line.split()))]
    # A title may hold a number too, so the last rows show the form.
    forms = [tuple(map(is_number, lines[at].split())) for at in numeric]
    if not forms or len(set(forms[forms.index(forms[-1]) :])) > 1:
        return False
    first = numeric[forms.index(forms[-1])]
    rows = [lines[at] for at in numeric if at >= first]
    if first and len(lines[first - 1].split()) == len(forms[-1]):
        rows.append(lines[first - 1])
    elif first and "\t" in lines[first - 1].strip():
        return False  # headings with spaces in them, or above empty cells
    cells = (
        cell.split() for row in rows for cell in row.split("\t") if not is_number(cell.strip())
    )
    joined = any(re.fullmatch(r"-?\d+\.\d\S*", word) for cell in cells if cell[1:] for word in cell)
    return joined or len({row.rstrip().count("\t") for row in rows}) > 1


def _commonest_separator(lines: list[str]) -> str:
    """The separator that most lines hold equally often."""

    def agreeing(separator: str) -> int:
        counts = Counter(line.strip().count(separator) for line in lines)
        return max((n for count, n in counts.items() if count), default=0)

    best = max("\t;|,", key=agreeing)
    return " " if 2 * agreeing(best) <= len(lines) and agreeing(" ") == len(lines) else best


def _score(lines: list[str], separator: str) -> tuple[int, bool]:
    """The digits in cells that are numbers, and whether most rows of numbers are split."""
    try:
        rows = [row.cells for row in _split(lines, separator)]
    except csv.Error:
        return 0, sum(separator in line for line in lines) > len(lines) / 2
    digits = [sum(sum(map(str.isdigit, c)) for c in row if is_number(c)) for row in rows]
    wide = Counter(len(row) > 1 for row, count in zip(rows, digits, strict=True) if count)
    split = wide[True] > wide[False]
    # Numbers in a title or a heading must not make spaces look like the separator.
    if separator == " " and wide[True] <= sum(map(_has_digit, lines)) / 2:
        return 0, False
    return sum(digits), split


def _has_digit(line: str) -> bool:
    return any(map(str.isdigit, line))


def _has_decimal_commas_alone(lines: list[str]) -> bool:
    """Whether lines such as ``0,25`` are one column, and not a number and a count."""
    body = [line.strip() for line in lines if line.lstrip()[0] in "-+−0123456789"]
    if not body or not all(map(is_number, body)):
        return False
    first = [line.strip() for line in lines].index(body[0])
    if first:
        return "," not in lines[first - 1] or "(" in lines[first - 1]
    return len({line.partition(",")[0] for line in body}) < len(body)


def _xlsx_sheets(data: bytes) -> list[Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = []
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # some writers declare too few rows
            rows = enumerate(sheet.iter_rows(values_only=True), 1)
            sheets.append(Sheet(sheet.title, tidy((n, map(_exact, row)) for n, row in rows)))
    return sheets


def _xls_sheets(data: bytes) -> list[Sheet]:
    import xlrd

    def value(cell: Any) -> Any:
        # These are stored as numbers, which are not what the user sees.
        special = {xlrd.XL_CELL_DATE: "a date", xlrd.XL_CELL_ERROR: "#ERROR"}
        return special.get(cell.ctype) or _exact(cell.value)

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    return [
        Sheet(sheet.name, tidy((n, map(value, row)) for n, row in enumerate(sheet.get_rows(), 1)))
        for sheet in book.sheets()
        if not sheet.visibility
    ]


def _exact(value: Any) -> Any:
    """A stored 1.234 as 1.2340, which cannot be mistaken for thousands."""
    stored = isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", repr(value))
    return f"{value}0" if stored else value

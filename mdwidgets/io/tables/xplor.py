"""The ``assign`` statements of X-PLOR and CNS, alone (``.tbl``) or as deposited (``.mr``)."""

import re
from itertools import product
from pathlib import Path

from mdwidgets.errors import DataError
from mdwidgets.io.tables import cyana
from mdwidgets.io.tables.records import Atom, Records
from mdwidgets.io.tables.table import TextTable

STATEMENT = re.compile(r"^[^!#\n]*?\bassi(?:gn?)?\s*(?:\{[^{}]*\}\s*|![^\n]*\n\s*)*\(", re.I | re.M)

Selection = list[dict[str, str]]
"""The alternatives of a selection, each with a value for some of segi, resn, resi and name."""

_TOKEN = re.compile(r'"[^"]*"|![^\n]*|[(){}]|[^\s(){}!]+')
_BRACE = re.compile("[{}]")
_PDB_HEADER = re.compile(r"\s*(\*|remark)", re.I)
_AVERAGING = re.compile(r"\baver(?:aging)?(?: ?= ?| )(?:\S+ )?(r-6|r-3|sum|cent)", re.I)
_KEYS = ("segi", "resn", "resi", "name")
_NUMERIC = re.compile(r"[-+]?\.?\d")
_MOST_ALTERNATIVES, _DEEPEST = 10_000, 50
_FORM = "A distance is written assign (resid 2 and name HA) (resid 9 and name HN) 3.0 1.2 0.5."


def read_xplor(text: str, file: Path) -> TextTable:
    """The distances and couplings in `text`, with a row for each assignment of a restraint."""
    return _Parser(text, file).table()


class _Parser:
    def __init__(self, text: str, file: Path) -> None:
        self.records = Records(file, "X-PLOR")
        self.words: list[str] = []
        self.lines: list[int] = []
        self.at = 0
        self._split(text)
        declared = {name.lower() for name in _AVERAGING.findall(" ".join(self.words))}
        self.protons = "mean" if declared and "sum" not in declared else None

    def table(self) -> TextTable:
        while word := self._peek():
            if word in ("assi", "assig", "assign") and self._peek(1) == "(":
                self._statement()
            elif word == "(" and self._peek(1)[:4] in _KEYS and self._peek(3) in ("and", "or"):
                self.at += 1
                raise self._error("this selection belongs to no assign statement.")
            else:
                self.at += 1  # settings, keywords of ARIA, or a depositor's own words
        return self.records.table()

    def _split(self, text: str) -> None:
        """Gather the words outside ``! comments``, ``{ comments }`` and the PDB's header."""
        opened: list[int] = []
        for line, content in enumerate(text.split("\n"), 1):
            if not opened and _PDB_HEADER.match(content):
                continue
            if not opened and cyana.LINE.match(content):
                self.records.leave_out(line, "in CYANA's form (give them as a .upl or .lol file)")
                continue
            at = 0
            while found := (_BRACE if opened else _TOKEN).search(content, at):
                word, at = found[0], found.end()
                if word == "{":
                    opened.append(line)
                elif word == "}":
                    del opened[-1:]
                elif word[0] != "!":
                    self.words.append(word)
                    self.lines.append(line)
        if opened:
            raise self.records.error(opened[0], "the comment that { opens has no }. Close it.")

    def _statement(self) -> None:
        line = self.lines[self.at]
        self.at += 1
        ends = self._selections()
        numbers: list[float] = []
        while _NUMERIC.match(self._peek()) and (len(numbers) < 3 or self._on_same_line()):
            numbers.append(self.records.number(self.lines[self.at], self._take(), "a value"))
        shape = len(ends), len(numbers)
        if shape == (2, 3):
            self._distance(line, [ends, *self._alternatives()], *numbers)
        elif shape == (4, 2) and all(len(end) == 1 and _is_atom(end[0]) for end in ends):
            atoms = [_atom(end[0]) for end in ends]
            self.records.add(line, atoms, type="J", value=numbers[0], error=numbers[1] or None)
        elif shape == (4, 4):
            self.records.leave_out(line, "on dihedral angles")
        elif len(ends) > 2 and (numbers or len(ends) == 3):
            self.records.leave_out(line, "of other kinds, such as dipolar couplings")
        else:
            raise self.records.error(
                line, f"the statement has {shape[0]} selections and {shape[1]} numbers. {_FORM}"
            )

    def _alternatives(self) -> list[list[Selection]]:
        """The further assignments after ``or``, past any of ARIA's ``peak 3 volume 1.5``."""
        found: list[list[Selection]] = []
        while True:
            while self._peek().isalnum() and _NUMERIC.match(self._peek(1)):
                self.at += 2
            if self._peek() != "or":
                return found
            self.at += 1
            found.append(self._selections())
            if len(found[-1]) != 2:
                raise self._error("'or' needs two selections.")

    def _distance(
        self, line: int, pairs: list[list[Selection]], target: float, below: float, above: float
    ) -> None:
        if min(target, below, above) < 0 or target + above == 0:
            raise self.records.error(
                line, f"the distance and its margins must be positive. {_FORM}"
            )
        if not all(end and all(map(_is_atom, end)) for pair in pairs for end in pair):
            self.records.leave_out(line, "whose selections are not atoms by residue and name")
            return
        lower, upper = round(max(target - below, 0), 9), round(target + above, 9)
        fields = {"value": target or upper, "lower": lower, "upper": upper}
        group = self.at  # two statements may share a line
        for ends in (ends for pair in pairs for ends in product(*pair)):
            atoms = map(_atom, ends)
            self.records.add(line, atoms, type="noe", group=group, protons=self.protons, **fields)

    def _selections(self) -> list[Selection]:
        found = []
        while self._peek() == "(":
            found.append(self._factor(0))
        return found

    def _either(self, depth: int) -> Selection:
        found = self._both(depth)
        while self._peek() == "or":
            self.at += 1
            found += self._both(depth)
        return found

    def _both(self, depth: int) -> Selection:
        found = self._factor(depth)
        while self._peek() == "and":
            self.at += 1
            others = self._factor(depth)
            if len(found) * len(others) > _MOST_ALTERNATIVES:
                raise self._error("the selection has too many alternatives.")
            found = [a | b for a, b in product(found, others) if a | b == b | a]
        return found

    def _factor(self, depth: int) -> Selection:
        word = self._take().lower()
        if word in ("(", "not") and depth > _DEEPEST:
            raise self._error("the selection is nested too deeply.")
        if word == "(":
            found = self._either(depth + 1)
            if (closing := self._take()) != ")":
                raise self._error(f"{closing!r:.30} stands where 'and', 'or' or ) is needed.")
            return found
        if word == "not":
            self._factor(depth + 1)
            return [{"not": ""}]
        if word == "atom":
            return [{key: self._value() for key in ("segi", "resi", "name")}]
        if word[:4] not in _KEYS:
            raise self._error(f"{word!r:.30} is not segid, resid, resname, name or atom.")
        value = self._value()
        if word[:4] == "resi" and not re.fullmatch(r"-?\d{1,9}[A-Z]?|-?\d+:\d+|\d*[*#%+]", value):
            raise self._error(f"{value!r:.30} is not a residue's number.")
        return [{word[:4]: value}]

    def _value(self) -> str:
        if (word := self._take()).lower() in ("(", ")", "and", "or"):
            raise self._error(f"a value is missing before {word!r}.")
        return (word[1:-1] if word[0] == word[-1] == '"' else word).strip().upper()

    def _peek(self, ahead: int = 0) -> str:
        at = self.at + ahead
        return self.words[at].lower() if at < len(self.words) else ""

    def _take(self) -> str:
        if self.at == len(self.words):
            raise self._error("the file ends inside a statement.")
        self.at += 1
        return self.words[self.at - 1]

    def _on_same_line(self) -> bool:
        return self.lines[self.at] == self.lines[self.at - 1]

    def _error(self, fault: str) -> DataError:
        return self.records.error(self.lines[self.at - 1], f"{fault} {_FORM}")


def _is_atom(term: dict[str, str]) -> bool:
    numbered = re.fullmatch(r"-?\d+[A-Z]?", term.get("resi", ""))
    return bool(numbered) and "not" not in term and any(map(str.isalpha, term.get("name", "")))


def _atom(term: dict[str, str]) -> Atom:
    return Atom(*(term.get(key, "") for key in _KEYS))

"""The library's messages and docstrings, reworded for someone at a shell."""

import argparse
import re
import shlex
from collections.abc import Iterable
from pathlib import PurePath

# A name that stands alone, and so is no part of a path, a flag or a quotation.
_NAME = r"(?<![\w/\\.'\"-])([a-z][a-z0-9_]*)"
_END = r"(?![\w/\\]|\.\w)"
_VALUE = r"('[^']*'|[\w-]+(?:[.,]\d+)*)?"

# Remedies that take another form at a shell.
_PHRASES = {
    r"mdw\.load\('([^']*)', (--top [^)]*)\)": r"\1 \2",
    r"as traj\[:(\d+)\]": r"with --stop \1",
    r"traj\[::(\d+)\]": r"--step \1",
    r"pass a slice such as \w+\[[\d:]+\]": "give a file that holds only that frame",
    r"written by save\(\)": "written by mdwidgets",
    # What is left has no flag.
    r"(?:with|to) (?:mdw\.|Ensemble)[\w.]*\(\)": "in Python",
    rf"\b([Gg]ive|[Pp]ass|[Uu]se|as) ([a-z_]+)={_VALUE}": r"\1 \2 \3 in Python",
}


def for_shell(text: str, parser: argparse.ArgumentParser, typed: Iterable[str] = ()) -> str:
    """`text` on one line, with the flags of `parser` in place of Python's arguments.

    The names of files among the words that were `typed` stay as they are.
    """
    flags = {
        flag[2:].replace("-", "_"): flag for flag in re.findall(r"--[\w-]+", parser.format_usage())
    }

    def assigned(match: re.Match[str]) -> str:
        name, value = match[1], match[2] or ""
        if name not in flags:
            return match[0]
        if value == "False":
            return flags.get(f"no_{name}", match[0])
        if value in ("True", ""):
            return flags[name]
        return f"{flags[name]} {'auto' if value == 'None' else _word(value)}"

    def named(match: re.Match[str]) -> str:
        # One plain word, such as "stride", is mostly prose.
        before, after = match.string[: match.start()], match.string[match.end() :]
        is_argument = (
            "_" in match[1]
            or before.endswith("`")
            or (not before and after.startswith((" must ", " applies ")))
            or re.search(r"(?:--[\w-]+|\w_\w+) (?:or|and) $", before)
            or (before.endswith(" as ") and after.startswith((".", ",")))
        )
        return flags.get(match[1], match[0]) if is_argument else match[0]

    names = {PurePath(word).name for word in typed if not word.startswith("-")}
    files = [re.escape(name) for name in names if "=" in name and "." in name]
    pieces = re.split(f"({'|'.join(files)})", text) if files else [text]
    for place in range(0, len(pieces), 2):
        piece = re.sub(f"{_NAME}={_VALUE}{_END}", assigned, pieces[place])
        pieces[place] = re.sub(_NAME + _END, named, piece)
    text = "".join(pieces)
    for pattern, replacement in _PHRASES.items():
        text = re.sub(pattern, replacement, text)
    return " ".join(text.split())


def _word(value: str) -> str:
    """A Python literal as one word of a command."""
    return shlex.quote(value[1:-1] if value.startswith("'") else value.replace(",", ""))

"""The ``mdwidgets`` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from mdwidgets._version import __version__
from mdwidgets.cli.wording import for_shell
from mdwidgets.errors import Cancelled, InputError
from mdwidgets.methods import METHODS

COMMANDS = {
    "lab": ("lab", "start JupyterLab on the tour, or on your own trajectory"),
    "doctor": ("doctor", "check the installation and compile the kernels"),
} | {
    function.replace("_", "-"): ("batch", method.question[0].lower() + method.question[1:])
    for method in METHODS.values()
    for function in method.commands
}


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 2 for bad input, 1 for another failure and 130 if stopped."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    parser = _overview()
    try:
        name = words[0].replace("_", "-") if words else ""
        if name not in COMMANDS:
            parser.parse_args(words or ["--help"])
        # Only the chosen command is imported, which keeps the others' libraries out of its way.
        module, summary = COMMANDS[name]
        description = summary[0].upper() + summary[1:]
        parser = Parser(f"mdwidgets {name}", description=description, allow_abbrev=False)
        return int(import_module(f"mdwidgets.cli.{module}").run(name, parser, words[1:]))
    except InputError as error:
        return _fail(f"error: {for_shell(str(error), parser, words)}", 2)
    except MemoryError:
        return _fail("error: out of memory. Use a longer stride or fewer atoms.", 1)
    except (KeyboardInterrupt, Cancelled):
        return _fail("stopped", 130)


def _overview() -> Parser:
    parser = Parser("mdwidgets", description="Questions about a protein trajectory.")
    parser.add_argument("--version", action="version", version=f"mdwidgets {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (_, summary) in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _fail(message: str, status: int) -> int:
    print("mdwidgets:", message, file=sys.stderr)
    return status

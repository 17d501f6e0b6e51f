"""``mdwidgets lab``: put the notebooks in a working folder and start JupyterLab there.

The larger libraries are imported where they are used, so that compiling starts before they load.
"""

import argparse
import itertools
import os
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from mdwidgets.cli.background import compiling_in_background
from mdwidgets.errors import FileError, InputError, quiet

TOUR = "0-tour.ipynb"
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_UPLOAD_BYTES = 256 * 2**20


def run(name: str, parser: argparse.ArgumentParser, words: list[str]) -> int:
    """Parse the options and serve until stopped."""
    parser.epilog = "Other options go to JupyterLab, written as --name=value or --flag."
    parser.add_argument("trajectory", nargs="*", help="open the Explorer on these files")
    parser.add_argument("--top", metavar="FILE", help="their topology")
    parser.add_argument(
        "--dir",
        default="mdwidgets-workshop",
        metavar="FOLDER",
        help="the working folder; what is in it is never replaced (default: %(default)s)",
    )
    parser.add_argument("--port", type=int, help="the port to serve on")
    parser.add_argument("--ip", help="the address to serve on (default: loopback only)")
    parser.add_argument("--no-launch", action="store_true", help="only prepare the folder")
    options, jupyter = parser.parse_known_intermixed_args(words)
    if options.top and not options.trajectory:
        raise InputError("--top needs a trajectory: mdwidgets lab run.xtc --top system.pdb")
    with nullcontext() if options.no_launch else compiling_in_background():
        _open(options, jupyter)
    return 0


def _open(options: argparse.Namespace, jupyter: list[str]) -> None:
    own = _explorer_notebook(options.trajectory, options.top) if options.trajectory else None
    folder = Path(options.dir).expanduser().resolve()
    copy_notebooks(folder)
    first = folder / TOUR if own is None else _place(folder, own)
    print(f"The notebooks are in {folder}. Start with {first.name}.", flush=True)
    if not options.no_launch:
        jupyter += [
            f"--{key}={v}" for key in ("port", "ip") if (v := vars(options)[key]) is not None
        ]
        _serve(first, jupyter, execute=own is not None)


def bundled_notebooks() -> list[Path]:
    """The workshop's notebooks: beside the package in a checkout, and inside it in a wheel."""
    package = Path(__file__).parents[1]
    folder = package.parent / "notebooks"
    if not (package.parent / "pyproject.toml").exists() or not (folder / TOUR).exists():
        folder = package / "notebooks"
    return sorted(folder.glob("*.ipynb"))


def copy_notebooks(folder: Path) -> None:
    """Copy those that `folder` lacks."""
    from mdwidgets.io.atomic import write_text

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot use {folder}: {error.strerror}. Give another --dir.") from None
    for notebook in bundled_notebooks():
        if not (folder / notebook.name).exists():
            write_text(folder / notebook.name, notebook.read_text(encoding="utf-8"))


def _explorer_notebook(files: list[str], top: str | None) -> Any:
    import nbformat

    from mdwidgets.io import load

    with quiet():  # a mistake is better reported here than in a browser
        traj = load(files[0] if len(files) == 1 else files, top)
    code = (
        f"import mdwidgets as mdw\n\ntraj = {traj.python_code()}\n"
        'explorer = mdw.Explorer(traj, tab="overview")\nexplorer'
    )
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    book.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return book


def _place(folder: Path, book: Any) -> Path:
    """Write the notebook under a new name, unless an unedited one is there from last time."""
    import nbformat

    from mdwidgets.io.atomic import write_text

    names = itertools.chain(["explore"], (f"explore-{n}" for n in itertools.count(2)))
    path = next(p for name in names if _is_free(p := folder / f"{name}.ipynb", book))
    write_text(path, nbformat.writes(book))
    return path


def _is_free(path: Path, book: Any) -> bool:
    import nbformat

    try:
        return [cell.source for cell in nbformat.read(path, 4).cells] == [book.cells[0].source]
    except Exception:  # whatever else is there is the user's
        return not path.exists()


def _serve(notebook: Path, options: list[str], execute: bool) -> None:
    from jupyterlab.labapp import LabApp

    server = LabApp.initialize_server(
        [
            f"--ServerApp.root_dir={notebook.parent}",
            f"--LabApp.default_url=/lab/tree/{notebook.name}",
            f"--ServerApp.tornado_settings={{'websocket_max_message_size': {_UPLOAD_BYTES}}}",
            *options,
        ]
    )
    if hasattr(os, "geteuid") and os.geteuid() == 0 and not server.allow_root:
        _allow_root(server)
    if execute:
        browse, server.open_browser = server.open_browser, False
        server.io_loop.add_callback(_run_first_cell, server, notebook.name, browse)
    server.start()


def _allow_root(server: Any) -> None:
    """Root is the usual user in a container. Serve, unless that would open it to others."""
    if server.ip not in _LOOPBACK or not server.identity_provider.auth_enabled:
        raise InputError(
            "As root, JupyterLab is served only on loopback and with a token. "
            "To serve it otherwise, add --allow-root."
        )
    server.allow_root = True
    key = "token" if server.identity_provider.token else "password"
    print(f"Running as root: serving on loopback ({server.ip}) only, with a {key}.", flush=True)


async def _run_first_cell(server: Any, name: str, browse: bool) -> None:
    """JupyterLab runs nothing on opening, so run the cell first: the page then finds its widget."""
    import nbformat
    from jupyter_core.utils import ensure_async

    try:
        model = await ensure_async(server.contents_manager.get(name))
        cell = model["content"].cells[0]

        def keep(message: dict[str, Any]) -> None:
            if message["msg_type"] in ("execute_result", "display_data", "stream", "error"):
                cell.outputs.append(nbformat.v4.output_from_msg(message))

        session = await server.session_manager.create_session(name, name, "notebook", "python3")
        client = server.kernel_manager.get_kernel(session["kernel"]["id"]).client()
        client.start_channels()
        try:
            await client.wait_for_ready(timeout=120)
            await client.execute_interactive(cell.source, output_hook=keep, allow_stdin=True)
        finally:
            client.stop_channels()
        cell.execution_count, cell.metadata.trusted = 1, True
        await ensure_async(server.contents_manager.save(model, name))
        print("The Explorer is ready.", flush=True)
    except Exception as error:
        server.log.warning("Run the notebook's cell yourself; it could not be started: %s", error)
    if browse:
        server.launch_browser()

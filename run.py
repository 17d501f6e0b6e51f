#!/usr/bin/env python3
"""Set up an environment in .venv, then start JupyterLab or run the checks.

python3 run.py lab [options]     start JupyterLab on the tour
python3 run.py test [options]    run the tests, with options for pytest
python3 run.py install           only install what the tests need
python3 run.py check             run ruff, mypy and the import rule
python3 run.py bench [names]     run the benchmarks
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def run(program: str, *arguments: str, cwd: Path = ROOT) -> None:
    """Run a program of the environment, and stop if it fails."""
    path = f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"
    command = [str(PROGRAMS / program), *arguments]
    env = {**os.environ, "PATH": path}
    # Container images often set this, and each process would then compile every library anew.
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    with subprocess.Popen(command, cwd=cwd, env=env) as process:
        while process.poll() is None:
            try:
                process.wait()
            except KeyboardInterrupt:  # the program got it too, and decides what it means
                continue
    if process.returncode:
        sys.exit(process.returncode)


def install(extras: str = "") -> None:
    """Install the project, unless that was done for this very pyproject.toml."""
    stamp = ENVIRONMENT / f"installed{extras}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. This takes a few minutes, once.", flush=True)
    if not shutil.which("pip", path=PROGRAMS):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    options = ["--quiet", "--prefer-binary"]
    if extras:  # most of the test oracles' files are never imported
        options.append("--no-compile")
    run("python", "-m", "pip", "install", *options, "--editable", f".{extras}")
    stamp.write_text(wanted)


def install_chromium() -> None:
    """Use the system's Chromium, or else install Debian's as root, or else Playwright's."""
    names = ("chromium", "chromium-browser", "google-chrome")
    if os.environ.get("MDWIDGETS_CHROMIUM") or any(map(shutil.which, names)):
        return
    release = Path("/etc/os-release")
    if release.exists() and "ID=debian" in release.read_text().split() and os.geteuid() == 0:
        quiet = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
        packages = ["--no-install-recommends", "chromium", "fonts-dejavu-core"]
        subprocess.run(["apt-get", "update", "-qq"], check=True)
        subprocess.run(["apt-get", "install", "-qq", "-y", *packages], check=True, env=quiet)
    else:
        run("playwright", "install", "chromium")


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("mdwidgets needs Python 3.11 or later.")
    task, options = "".join(sys.argv[1:2]), sys.argv[2:]
    if task not in ("lab", "test", "install", "check", "bench"):
        sys.exit(__doc__)
    install("" if task == "lab" else "[test]")
    if task == "lab":
        run("mdwidgets", "lab", *options, cwd=Path.cwd())
    elif task == "test":
        with ThreadPoolExecutor() as pool:
            browser = pool.submit(install_chromium)
            run("mdwidgets", "doctor")  # compiles once, rather than in each test process
            browser.result()
        run(
            "pytest",
            "-q",
            "--numprocesses=3",
            "--dist=loadfile",
            "--no-loadscope-reorder",
            *options,
        )
    elif task == "check":
        run("ruff", "check")
        run("ruff", "format", "--check")
        run("mypy")
        run("lint-imports")
    elif task == "bench":
        run("python", "-m", "benchmarks", *options)


if __name__ == "__main__":
    main()

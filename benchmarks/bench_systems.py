"""Every method with its defaults, from the unopened file to the answer, on three systems."""

import os
import tempfile
import time
from pathlib import Path

import mdtraj as md

import mdwidgets as mdw
from benchmarks import systems
from benchmarks.harness import duration, in_new_process
from mdwidgets.errors import quiet

SYSTEMS = (
    ("Peptide", systems.peptide, 100_000),
    ("Protein in water", systems.solvated, 5000),
    ("Complex", systems.large_complex, 5000),
)
WORK = {
    "Opening the file": lambda traj: traj,
    "Reading Cα": lambda traj: traj.coordinates("ca"),
    "Overview": lambda traj: mdw.overview(traj).finding,
    "Convergence": lambda traj: mdw.good_turing(traj).finding,
    "Folding": lambda traj: mdw.folding_degree(traj).finding,
    "States": lambda traj: mdw.metastable_states(traj).finding,
    "Relevance": lambda traj: mdw.resolution_relevance(traj, stride=None).finding,
    "Reduction": lambda traj: mdw.reduce_trajectory(traj).finding,
}


def timed(work: str, run: Path, top: Path) -> float:
    """Seconds with an empty disk cache, after a small run has imported and loaded the code."""
    with tempfile.TemporaryDirectory() as cache, quiet():
        os.environ["MDWIDGETS_CACHE"] = cache
        WORK[work](mdw.examples.chignolin()[::40])
        mdw.rmsd_matrix(mdw.examples.chignolin()[:20], "heavy")
        start = time.perf_counter()
        WORK[work](mdw.load(run, top=top))
        return time.perf_counter() - start


def mdtraj_reads(run: Path, top: Path) -> float:
    """Seconds for MDTraj to read the topology and the Cα atoms, without making them whole."""
    start = time.perf_counter()
    topology = md.load_topology(str(top))
    with md.open(str(run)) as file:
        atoms = topology.select("name CA")
        while len(file.read(500, atom_indices=atoms)[0]):
            pass
    return time.perf_counter() - start


def main() -> None:
    rows = {name: [name] for name in ("MDTraj reads Cα", *WORK)}
    for _, files, frames in SYSTEMS:
        large, small = files(frames), files(frames // 10)
        rows["MDTraj reads Cα"].append(duration(peer := mdtraj_reads(*large)))
        for work in WORK:
            seconds, peak = in_new_process(timed, work, *large)
            growth = seconds / in_new_process(timed, work, *small)[0]
            cell = (
                f"**{duration(seconds)}** ({seconds / peer:.2f}) · {growth:.1f}× · {peak:,.0f} MB"
            )
            rows[work].append(cell)
    head = ["", *(f"{name}, {frames:,} frames" for name, _, frames in SYSTEMS)]
    for cells in (head, ["---"] * len(head), *rows.values()):
        print("| " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()

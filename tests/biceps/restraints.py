"""A synthetic NEF file for chignolin."""

import numpy as np

import mdwidgets as mdw


def native_nef(shift=0):
    """Upper limits 0.5 Å over the native structure's distances, numbered `shift` too high."""
    native = mdw.examples.chignolin_native()
    xyz = native.coordinates("all")[0]
    protons = [atom for atom in native.topology.atoms if atom.name in ("H", "HA")]
    ends = ("chain_code", "sequence_code", "residue_name", "atom_name")
    tags = ["index", "restraint_id", *(f"{tag}_{k}" for k in "12" for tag in ends), "upper_limit"]
    rows = []
    for a in protons:
        for b in protons:
            distance = np.linalg.norm(xyz[a.index] - xyz[b.index])
            if a.residue.index + 1 < b.residue.index and distance < 5.5:
                names = (f"A {x.residue.resSeq + shift} {x.residue.name} {x.name}" for x in (a, b))
                rows.append(
                    f"{len(rows) + 1} {len(rows) + 1} {' '.join(names)} {distance + 0.5:.2f}"
                )
    head = "_nef_distance_restraint_list.sf_"
    return "\n".join(
        [
            *("data_synthetic", "save_nef_distance_restraint_list_a"),
            f"{head}category nef_distance_restraint_list",
            f"{head}framecode nef_distance_restraint_list_a",
            *("loop_", *(f"_nef_distance_restraint.{tag}" for tag in tags), *rows),
            *("stop_", "save_", ""),
        ]
    )

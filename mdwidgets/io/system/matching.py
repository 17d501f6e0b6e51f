"""Find a trajectory's atoms in another topology, by sequence and by name."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mdwidgets.arrays import Ints
from mdwidgets.errors import TopologyError
from mdwidgets.io.system.alignment import Link, Strand, pair_strands
from mdwidgets.io.system.residue_names import BY_LETTER, CALCIUM, CAPS, base_name, standard_name
from mdwidgets.text import counted, listed

if TYPE_CHECKING:
    import mdtraj

_SYNONYMS = {
    "O": "OC1 OT1 O1 OCT1",
    "OXT": "OC2 OT2 O2 OCT2",
    "CA": "BB BAS",
    "H": "HN",
    "H1": "HT1",
    "H2": "HT2",
    "H3": "HT3",
    "ILE CD1": "CD",
    "ILE HD11": "HD1",
    "ILE HD12": "HD2",
    "ILE HD13": "HD3",
    "MET SD": "SE",
    "NME CH3": "C CA",
    "ACE CH3": "CA",
}
_IN_AMINO_ACIDS = {
    (usual.rpartition(" ")[0], other): usual.rpartition(" ")[2]
    for usual, others in _SYNONYMS.items()
    for other in others.split()
}
_IN_NUCLEOTIDES = {"O1P": "OP1", "O2P": "OP2", "C5M": "C7", "H5'1": "H5'", "H5'2": "H5''"}
_IN_NUCLEOTIDES |= {"H2'1": "H2'", "H2'2": "H2''", "HO'2": "HO2'"}
_CAP_NAMES = {"NMA": "NME", "NAC": "NME", "CT3": "NME", "NHE": "NH2", "NHH": "NH2"}
_MAIN_CHAIN = frozenset({"N", "CA", "C", "O", "OXT", "CB", "H", "HA", "P", "OP1", "OP2"})


@dataclass(frozen=True, eq=False)
class Match:
    """The atoms that two topologies share.

    Attributes
    ----------
    own, other
        (shared,): their indices in the trajectory, in the order asked for, and in the other.
    kept
        (shared,): their places among the atoms asked for.
    residues
        (residues of the trajectory's topology,): each one's index in the other, or -1.
    mutations
        How many of the residues with shared atoms have another name there.
    warnings
        What was left out or differs. Empty if every atom was found in a residue of its kind.
    """

    own: Ints
    other: Ints
    kept: Ints
    residues: Ints
    mutations: int
    warnings: tuple[str, ...]


def match_atoms(
    topology: mdtraj.Topology,
    atoms: Ints,
    other: mdtraj.Topology,
    name: str = "The reference",
    minimum: int = 3,
) -> Match:
    """Find some `atoms` of `topology` in `other`, which messages call `name`.

    Chains are paired by aligning their sequences, other residues by name, and atoms by name
    within their residue. A mutated residue shares only its main chain and Cβ.

    Raises
    ------
    TopologyError
        If fewer than `minimum` atoms are shared.
    """
    atoms = np.asarray(atoms, np.int64)
    chosen = [topology.atom(atom) for atom in atoms.tolist()]
    wanted = dict.fromkeys(atom.residue.index for atom in chosen)
    partners = _pair_residues(topology, set(wanted), other)
    places: dict[int, int] = {}
    mutated = []
    for index in filter(partners.__contains__, wanted):
        own, theirs = topology.residue(index), other.residue(partners[index])
        places |= _pair_atoms(own, theirs)
        if _in_chain(own) and _kind(own) != _kind(theirs):
            mutated.append((own, theirs))
    kept = np.flatnonzero([atom.index in places for atom in chosen])
    if len(kept) < minimum:
        raise TopologyError(
            f"{name} shares {len(kept):,} of the {counted(len(atoms), 'atom')} to compare, and "
            f"at least {minimum} {'is' if minimum == 1 else 'are'} needed. Atoms are matched by "
            f"sequence and name: it has {_contents(list(other.residues))}, and the selection has "
            f"{_contents([topology.residue(index) for index in wanted])}. Give a structure of the "
            "same molecule, or select atoms that both have."
        )
    warnings = []
    if missing := [atom for atom in chosen if atom.index not in places]:
        warnings.append(
            f"{name} lacks {len(missing):,} of the {len(atoms):,} selected atoms "
            f"({_lacking(missing, partners)}), so the {len(kept):,} that both have are used."
        )
    if mutated:
        own, theirs = mutated[0]
        warnings.append(
            f"{name} has another sequence at {len(mutated):,} of the residues, first where "
            f"{theirs} meets {_label(own)}. They were paired all the same, without side chains."
        )
    residues = np.full(topology.n_residues, -1)
    residues[list(partners)] = list(partners.values())
    found = np.array([places[atom] for atom in atoms[kept].tolist()], np.int64)
    return Match(atoms[kept], found, kept, residues, len(mutated), tuple(warnings))


def _pair_residues(topology: Any, wanted: set[int], other: Any) -> dict[int, int]:
    (own, own_rest), (theirs, their_rest) = _sorted_out(topology, wanted), _sorted_out(other, set())
    own = [strand for strand in own if not wanted.isdisjoint(strand.residues)]
    partners = pair_strands(own, theirs)
    if not partners:  # a model of the same length may have any sequence, or no real names
        all_own, all_theirs = ([r for s in side for r in s.residues] for side in (own, theirs))
        for residues in (all_own, [r for r in all_own if r in wanted]):
            if len(residues) == len(all_theirs):
                partners = dict(zip(residues, all_theirs, strict=True))
    for kind, residues in own_rest.items():
        # Programs call the same ligand LIG, UNL or MOL.
        renamed = (
            others
            for name, others in their_rest.items()
            if name not in own_rest and _heavy_names(others[0]) == _heavy_names(residues[0])
        )
        partners |= _pair_copies(residues, wanted, their_rest.get(kind) or next(renamed, []))
    return partners


def _sorted_out(topology: Any, wanted: set[int]) -> tuple[list[Strand], dict[str, list[Any]]]:
    """The chains, and the other residues by name."""
    chains: list[list[Any]] = []
    rest = defaultdict(list)
    for residue in topology.residues:
        last = chains[-1][-1] if chains else None
        if not _in_chain(residue):
            rest["HOH" if residue.is_water else residue.name.upper()].append(residue)
        elif last and last.chain is residue.chain:
            chains[-1].append(residue)
        else:
            chains.append([residue])
    strands = [
        Strand(
            chain[0].chain.chain_id or "",
            tuple(r.index for r in chain),
            tuple(Link(_kind(r), r.resSeq, r.index in wanted) for r in chain),
        )
        for chain in chains
    ]
    return strands, dict(rest)


def _pair_copies(own: list[Any], wanted: set[int], theirs: list[Any]) -> dict[int, int]:
    """Residues of one name. If their counts differ, nothing tells which water is which."""
    if len(own) != len(theirs):
        own = [residue for residue in own if residue.index in wanted and not residue.is_water]
    if len(own) == len(theirs):
        return {a.index: b.index for a, b in zip(own, theirs, strict=True)}
    numbered = {residue.resSeq: residue.index for residue in reversed(theirs)}
    found = {numbered[r.resSeq]: r.index for r in reversed(own) if r.resSeq in numbered}
    if not found and len(own) == 1 and theirs:
        return {own[0].index: theirs[0].index}
    return {index: partner for partner, index in found.items()}


def _pair_atoms(own: Any, theirs: Any) -> dict[int, int]:
    if own.name == theirs.name and [a.name for a in own.atoms] == [a.name for a in theirs.atoms]:
        return {a.index: b.index for a, b in zip(own.atoms, theirs.atoms, strict=True)}
    left, right = _by_name(own), _by_name(theirs)
    if _in_chain(own) and _kind(own) != _kind(theirs):
        if CAPS & {_kind(own), _kind(theirs)}:
            return {}
        left = {key: atom for key, atom in left.items() if key[0] in _MAIN_CHAIN or "'" in key[0]}
    found = {left.pop(key): right.pop(key) for key in list(left) if key in right}
    if _in_chain(own):  # one program's HB1 is another's HB3, and its HG1 another's HG
        for (name, _), atom in left.items():
            stems = {name[:-1], name} if name[-1:].isdigit() else {name}
            alike = [key for key in right if stems & {key[0], key[0][:-1]} and key[0] != "H"]
            if name.startswith("H") and "H" not in stems and len(alike) == 1:
                found[atom] = right.pop(alike[0])
    return found


def _by_name(residue: Any) -> dict[tuple[str, int], int]:
    """The atoms by their usual name, and by its count so far: a ligand's may all be called C."""
    kind, in_chain, uses, atoms = _kind(residue), _in_chain(residue), Counter[str](), {}
    for atom in residue.atoms:
        name = atom.name.upper().replace("*", "'")
        if name[:1].isdigit():
            name = name[1:] + name[0]
        if kind in tuple("ACGTU"):
            name = _IN_NUCLEOTIDES.get(name, name)
        elif in_chain:
            name = _IN_AMINO_ACIDS.get((kind, name)) or _IN_AMINO_ACIDS.get(("", name), name)
        uses[name] += 1
        atoms[name, uses[name]] = atom.index
    return atoms


def _kind(residue: Any) -> str:
    name = residue.name.upper()
    if name in BY_LETTER and residue.n_atoms == 1 and residue.atom(0).name in (name, "CA", "BB"):
        return BY_LETTER[name]
    return base_name(name) or _CAP_NAMES.get(name) or standard_name(name)


def _in_chain(residue: Any) -> bool:
    kind = _kind(residue)
    if kind == "LYS" and residue.name == residue.atom(0).name == "K":  # or potassium
        others = (r for r in residue.chain.residues if r.name != "K")
        return any(r.name in BY_LETTER and r.n_atoms == 1 for r in others)
    if kind in BY_LETTER.values() or kind in CAPS or kind in tuple("ACGTU"):
        return True
    names = {atom.name.upper() for atom in residue.atoms}
    if names == {"CA"}:
        return kind not in CALCIUM
    return "BB" in names or {"N", "CA", "C"} <= names


def _heavy_names(residue: Any) -> list[str]:
    return sorted(name for name, _ in _by_name(residue) if not name.startswith("H"))


def _label(residue: Any) -> str:
    chain = residue.chain
    several = chain.chain_id and chain.topology.n_chains > 1
    return f"{chain.chain_id}:{residue}" if several else str(residue)


def _contents(residues: list[Any]) -> str:
    return f"{counted(len(residues), 'residue')} ({listed([str(r) for r in residues], 4)})"


def _lacking(missing: list[Any], partners: dict[int, int]) -> str:
    """Whole residues in stretches, and then single atoms."""
    stretches: list[list[Any]] = []
    for residue in dict.fromkeys(a.residue for a in missing if a.residue.index not in partners):
        last = stretches[-1][-1] if stretches else None
        if last and last.index + 1 == residue.index and last.chain is residue.chain:
            stretches[-1].append(residue)
        else:
            stretches.append([residue])
    parts = [_label(s[0]) + (f"–{s[-1]}" if s[1:] else "") for s in stretches]
    parts += [f"{a.name} of {_label(a.residue)}" for a in missing if a.residue.index in partners]
    return listed(parts, 4)

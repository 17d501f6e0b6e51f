"""Segments, references, scores and DSSP categories."""

import mdtraj as md
import numpy as np
import pytest

import mdwidgets as mdw
from benchmarks.bench_folding import HELIX, build_backbone, helix_coil
from mdwidgets.analysis.folding.sample import CATEGORIES, mark_polyproline
from mdwidgets.errors import SelectionError, SettingError, TopologyError
from mdwidgets.kernels.folding_scores import mean_scores
from tests.oracles import load_reference


@pytest.fixture(scope="module")
def hairpin(chignolin):
    return mdw.folding_degree(chignolin, stride=20, structure=7761, dssp_frames=200)


@pytest.fixture(scope="module")
def dimer():
    one, other = helix_coil(50, 8), helix_coil(50, 12, seed=1)
    other.xyz += 5
    return one.stack(other), other


def score(values, centre, width, m=2.0, n=4.0):
    table, out = np.array(values, np.float32)[:, None].copy(), np.empty(len(values), np.float32)
    table.flags.writeable = False
    mean_scores(
        table, np.array([0]), np.array([centre], float), np.array([width], float), m, n, out
    )
    return out


def test_the_published_scores_follow_from_the_published_means():
    means = [mean for _, mean, _ in CATEGORIES.values()]
    published = [1.00, 0.74, 0.24, 0.01, 0.01, 0.59, 0.03, 0.01, 0.01]
    assert score(means, *CATEGORIES["H"][1:]) == pytest.approx(published, abs=0.005)


@pytest.mark.parametrize(("m", "n"), [(2.0, 4.0), (6.0, 12.0), (1.0, 1.5), (3.0, 900.0)])
def test_the_score_is_continuous_at_the_tolerance_and_finite_far_from_it(m, n):
    near = [4, 6, np.nextafter(np.float32(6), np.float32(7))]
    assert score(near, 5, 1, m, n) == pytest.approx(m / n, rel=1e-3)
    assert score([5, 9], 5, 1e-300, m, n) == pytest.approx([1, 0])


@pytest.mark.parametrize("exponents", [(2, 4), (3, 8), (1.5, 5)])
@pytest.mark.parametrize("tolerance", [None, 0.7])
@pytest.mark.parametrize("reference", ["helix", "segment mean", "per_residue", "category"])
def test_every_reference_follows_its_definition(hairpin, reference, tolerance, exponents):
    own = mdw.folding_degree(mdw.examples.chignolin()[7761:7762]).values[0, 1:6].astype(float)
    centre, usual = {
        "helix": (7.273, 0.421),
        "segment mean": (own.mean(), 1),
        "per_residue": (own, 1),
        "category": (np.repeat([2.730, 6.923], [2, 3]), np.repeat([0.966, 1.223], [2, 3])),
    }[reference]
    z = np.abs(hairpin.values[:, 1:6].astype(float) - centre) / (tolerance or usual)
    wanted = ((1 - z ** exponents[0]) / (1 - z ** exponents[1])).mean(axis=1)
    found = hairpin.segment(1, 6, reference, tolerance, exponents=exponents)  # 1 has no degree
    np.testing.assert_allclose(found, wanted, atol=1e-6)
    revised = hairpin.revise(
        segments=[(1, 6)], reference=reference, tolerance=tolerance, exponents=exponents
    )
    np.testing.assert_array_equal(revised.variables, [found])


def test_a_reference_may_be_a_frame_a_file_or_a_trajectory(chignolin, hairpin):
    native = mdw.examples.chignolin_native()
    for structure in (native, native.files[0], native.to_mdtraj(), chignolin[7761:], -2239):
        r = mdw.folding_degree(chignolin, stride=20, structure=structure, dssp_frames=10)
        np.testing.assert_allclose(r.variables, hairpin.variables, atol=0.03)
        assert "".join(r.structure.dssp) == "CEETTTTEEC"


def test_a_reference_of_another_sequence_is_refused(chignolin):
    with pytest.raises(TopologyError, match=r"another sequence: 12 amino acids.*has 10"):
        mdw.folding_degree(chignolin, structure=helix_coil(1, 12))
    with pytest.raises(
        TopologyError, match=r"another sequence: 10 amino acids \(ALA, .*has 10 \(GLY1"
    ):
        mdw.folding_degree(chignolin, structure=helix_coil(1, 10))
    with pytest.raises(TopologyError, match="reference structure is a Cα-only"):
        mdw.folding_degree(chignolin, structure=chignolin.to_mdtraj([0], "ca"))


def test_a_reference_may_name_its_residues_as_another_force_field_does(chignolin):
    native = chignolin.to_mdtraj([7761])
    native.topology.residue(0).name, native.topology.residue(2).name = "NGLY", "ASH"
    assert mdw.folding_degree(chignolin[:5], structure=native).structure.dssp[2] == "E"


def test_a_reference_is_matched_by_sequence_whatever_its_numbers_and_atoms(chignolin, tmp_path):
    whole = chignolin.to_mdtraj([7761], "backbone")
    part = whole.atom_slice(whole.topology.select("resid 1 to 9"))
    for residue in part.topology.residues:
        residue.resSeq += 100
    part.topology.residue(4).name = "SER"
    part.save(tmp_path / "part.pdb")
    usual = mdw.folding_degree(chignolin[:300], structure=whole).structure
    for structure in (part, tmp_path / "part.pdb"):
        with pytest.warns(mdw.AnalysisWarning):
            r = mdw.folding_degree(chignolin[:300], structure=structure)
        assert "lacks GLY1, so the 9 residues" in r.warnings[0]
        assert "another amino acid at 1 of" in r.warnings[1]
        np.testing.assert_allclose(r.structure.values[2:], usual.values[2:], atol=0.01)
        ours = chignolin[:300].to_mdtraj(select="name CA and resSeq 2 to 10")
        theirs = part.atom_slice(part.topology.select("name CA"))
        np.testing.assert_allclose(r.structure.rmsd, 10 * md.rmsd(ours, theirs), atol=0.01)


def test_a_reference_with_its_chains_in_another_order_is_matched(chignolin):
    hairpin, helix = chignolin.to_mdtraj([7761], "backbone"), helix_coil(1, 14)
    helix.xyz += 5
    r = mdw.folding_degree(hairpin.stack(helix), structure=helix.stack(hairpin))
    np.testing.assert_allclose(r.structure.values, r.values[0], atol=1e-4)
    assert r.structure.rmsd[0] < 0.02


def test_residues_that_the_reference_lacks_are_left_out_with_a_warning():
    traj = helix_coil(20, 12)
    broken = traj[0]
    broken.xyz[:, 24:] += 3
    with pytest.warns(mdw.AnalysisWarning, match="ALA6 and ALA7"):
        r = mdw.folding_degree(traj, structure=broken, segments="4-7")
    np.testing.assert_array_equal(r.variables[0], r.segment(4, 5, "per_residue"))
    assert len(r.warnings) == 1
    assert not r.revise(reference="helix").warnings
    with pytest.raises(SelectionError, match="no folding degree in segment 6-7"):
        r.segment(6, 7, "per_residue")


@pytest.mark.parametrize(
    "segments",
    ["2-4, 7", "2–4;7-7,", [(2, 4), "7"], np.array([[2, 4], [7, 7]]), ["2 to 4", (7, 7)]],
)
def test_segments_may_be_written_in_several_ways(hairpin, segments):
    assert [s.name for s in hairpin.revise(segments=segments).segments] == ["2-4", "7"]


def test_residues_go_by_the_numbers_in_the_file():
    traj = helix_coil(20, 8)
    usual = mdw.folding_degree(traj).segment(2, 6)
    for residue in traj.topology.residues:
        residue.resSeq -= 5
    r = mdw.folding_degree(traj, segments="-3-1, -3--2", reference="helix")
    np.testing.assert_array_equal(r.variables[0], usual)
    assert [s.name for s in r.segments] == ["-3-1", "-3--2"]


def test_a_segment_that_two_chains_have_needs_its_chain(dimer):
    both, second = dimer
    r, alone = mdw.folding_degree(both), mdw.folding_degree(second)
    with pytest.raises(SelectionError, match="ambiguous: chains A and B"):
        r.segment(2, 6)
    np.testing.assert_allclose(r.segment(2, 6, chain="B"), alone.segment(2, 6), atol=1e-6)
    np.testing.assert_allclose(r.segment(7, 11), alone.segment(7, 11), atol=1e-6)
    assert [s.name for s in r.revise(segments=["A:2-6", ("B", 3, 4)]).segments] == [
        "A:2-6",
        "B:3-4",
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"segments": "5-11"}, "outside the chain.*numbered 1 to 10"),
        ({"segments": (0, 4)}, "outside the chain"),
        ({"segments": "7-3"}, "backwards"),
        ({"segments": "10"}, "terminus"),
        ({"segments": "Z:2-4"}, "no chain 'Z'"),
        ({"segments": "turn"}, "Could not read"),
        ({"segments": []}, "Could not read"),
        ({"segments": [(2.5, 4)]}, "segment"),
        ({"axes": "2,3,4"}, "one segment or two"),
        ({"tolerance": 0}, "tolerance must be a number above 0"),
        ({"tolerance": -1}, "tolerance"),
        ({"tolerance": float("nan")}, "tolerance"),
        ({"exponents": (4, 2)}, "m below n"),
        ({"exponents": (0, 2)}, "above 0"),
        ({"exponents": 2}, "a pair"),
        ({"reference": "sheet"}, "per_residue"),
        ({"structure": 50}, "reference frame"),
        ({"structure": 1.5}, "reference frame"),
        ({"structure": "absent.pdb"}, "absent.pdb"),
        ({"method": "fast"}, "block"),
        ({"stride": 0}, "stride"),
        ({"temperature": 0}, "temperature"),
        ({"bins": 1}, "bins"),
        ({"ends": ("A", "Z")}, "no basin 'Z'"),
        ({"ends": 3}, "two basins"),
        ({"weights": np.ones(7)}, "each of the 50 frames"),
        ({"weights": -np.ones(50)}, "not negative"),
        ({"weights": np.arange(50) % 2, "stride": 2}, "zero weight"),
    ],
)
def test_bad_settings_say_what_is_needed(chignolin, settings, message):
    with pytest.raises(mdw.InputError, match=message):
        mdw.folding_degree(chignolin[:50], **settings)


def test_segment_checks_its_own_arguments(hairpin):
    with pytest.raises(SettingError, match="tolerance"):
        hairpin.segment(2, 9, tolerance=0)
    with pytest.raises(SelectionError, match="outside"):
        hairpin.segment(2, 90)
    with pytest.raises(SettingError, match="no setting tolerence"):
        hairpin.revise(tolerence=1)


def test_proposed_segments_follow_the_secondary_structure(data, hairpin):
    assert [s.name for s in hairpin.segments] == ["2-3", "4-7", "8-9"]
    helix = build_backbone(np.full((1, 14), HELIX[0]), HELIX[1])
    assert [s.name for s in mdw.folding_degree(helix).segments] == ["2-7", "8-13"]
    r = mdw.folding_degree(load_reference(data, "adk-transition")[:1])
    letters = [set(r.structure.dssp[s.start : s.stop]) for s in r.segments]
    assert len(letters) > 12
    assert all(own <= set("HGI") or own <= set("EB") for own in letters)


def test_polyproline_needs_three_in_a_row_within_29_degrees():
    def marked(letters, phi, psi=145.0):
        dssp = np.array([list(letters)])
        mark_polyproline(dssp, *np.broadcast_arrays(np.array([phi], float), psi))
        return "".join(dssp[0])

    assert marked("CCCCCCC", [-75, -75, 0, -46, -104, -75, np.nan]) == "CCCPPPC"
    assert marked("CCC", [-75, -45.9, -75]) == "CCC"
    assert marked("CCC", [-75] * 3, [116, 174, 145]) == "PPP"
    assert marked("CCC", [-75] * 3, [116, 174.1, 145]) == "CCC"
    assert marked("SCE", [-75] * 3) == "SPE"  # other categories count towards the three, and stay


def test_trp_cage_has_the_categories_that_mkdssp_4_gives(data):
    # From mkdssp 4.2.2, by model, with C for its blank.
    known = {
        1: "CHHHHHHHTTGGGGTCPPPC",
        2: "CTHHHHHHTTGGGGSSPPPC",
        11: "CTHHHHHHHTGGGGCPPPPC",
        23: "CCHHHHHHTTGGGGSPPPCC",
    }
    sample = mdw.folding_degree(load_reference(data, "trpcage-1l2y")).sample
    assert {model: "".join(sample.dssp[model - 1]) for model in known} == known


def test_a_protein_has_about_the_published_degree_in_each_category(data):
    r = mdw.folding_degree(load_reference(data, "lysozyme-1am7"))
    table = r.category_table()
    common = table["count"] > 100
    assert common.sum() >= 5
    assert (np.abs(table["mean"] - table["published_mean"]) < table["published_std"])[common].all()
    assert table["count"].sum() == np.isfinite(r.sample.values).sum()
    helical = r.sample.values[r.sample.dssp == "H"]
    assert (table["mean"][0], table["std"][0]) == pytest.approx((helical.mean(), helical.std()))

import numpy as np
import pytest
from scipy import constants

import mdwidgets as mdw
from mdwidgets.errors import DataError, SettingError

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

REDUCED = np.array([0.4, 2.1, 3.5])
SHARES = np.exp(-REDUCED) / np.exp(-REDUCED).sum()
JOULES = {
    "kT": constants.k * 280,
    "kcal/mol": 1000 * constants.calorie / constants.N_A,
    "kJ/mol": 1000 / constants.N_A,
    "hartree": constants.value("Hartree energy"),
    "eV": constants.eV,
    "J": 1,
}


def made(**options):
    predicted = {"state": [*"abc"], "p": [2.0, 3.0, 4.0]}
    return mdw.Ensemble.from_tables({"label": ["p"], "value": [3.0]}, predicted, **options)


@pytest.mark.parametrize("unit", JOULES)
def test_energies_in_any_unit(tmp_path, unit):
    energies = (REDUCED - 1000) * JOULES["kT"] / JOULES[unit]
    ensemble = made(energies=energies, energy_unit=unit, temperature=280)
    np.testing.assert_allclose(ensemble.prior, SHARES, rtol=1e-8)
    assert eval(ensemble.python_code()).identity == ensemble.identity
    rows = "".join(
        f"{name},{value}\n" for name, value in [*zip("abc", energies, strict=True)][::-1]
    )
    (file := tmp_path / "g.csv").write_text(f"state,free energy ({unit})\n{rows}")
    np.testing.assert_allclose(made(energies=file, temperature=280).prior, SHARES, rtol=1e-8)


def test_a_unit_is_never_guessed(tmp_path):
    np.savetxt(file := tmp_path / "g.txt", REDUCED)
    with pytest.raises(DataError, match=r"unit of g\.txt is not stated"):
        made(energies=file)
    with pytest.warns(mdw.AnalysisWarning, match="Check that they are in hartree"):
        made(energies=file, energy_unit="hartree")
    np.savetxt(file, REDUCED, header="G in kcal/mol")
    with pytest.warns(mdw.AnalysisWarning, match="says kcal/mol, but was read in kT"):
        np.testing.assert_allclose(made(energies=file, energy_unit="kT").prior, SHARES)
    with pytest.raises(SettingError, match="Give one of them"):
        made(energies=file, prior=[1, 1, 1])


@pytest.mark.parametrize("values", [REDUCED, [0, 0.3, 0.9]])
def test_numbers_unlike_populations_get_a_warning(tmp_path, values):
    np.savetxt(file := tmp_path / "model.txt", values)
    with pytest.warns(mdw.AnalysisWarning, match="model.txt do not look like populations"):
        made(prior=file)


def test_so_do_arrays():
    with pytest.warns(mdw.AnalysisWarning, match="do not look like populations"):
        made(prior=REDUCED)
    with pytest.warns(mdw.AnalysisWarning, match="do not look like populations"):
        mdw.Ensemble(REDUCED, np.ones((3, 1)), [1.0])


@pytest.mark.parametrize("values", [SHARES, 100 * SHARES, SHARES / SHARES[0], [12, 0, 7]])
def test_fractions_percentages_boltzmann_factors_and_counts_get_none(tmp_path, values):
    np.savetxt(file := tmp_path / "model.txt", values)
    assert not made(prior=file).warnings


def test_the_biceps_packages_own_examples(data):
    folder = data / "nmr-files" / "biceps"
    energies = folder / "cineromycinB_QMenergies.dat"
    text = mdw.Ensemble.open(folder / "cineromycin-B", energies=energies)
    reduced = np.loadtxt(energies) * JOULES["hartree"] / (constants.k * 300)
    weights = np.exp(reduced.min() - reduced)
    np.testing.assert_allclose(text.prior, weights / weights.sum(), rtol=1e-6)
    noes = np.loadtxt(folder / "cineromycin-B" / "17.noe", usecols=-1)
    np.testing.assert_array_equal(text.subset("noe").predictions[17], noes)
    energies = folder / "apomyoglobin" / "energy_model_1.txt"
    pickled = mdw.Ensemble.open(energies.parent, energies=energies, energy_unit="kT")
    assert pickled.prior.max() == pytest.approx(0.459, abs=0.0005)


def test_a_biceps_folder_in_csv(tmp_path):
    for state, model in enumerate((2.9, 5.1)):
        (tmp_path / f"{state}.noe.csv").write_text(
            ",restraint_index,res1,atom_name1,res2,atom_name2,exp,model\n"
            f"0,0,ALA1,HA,SER2,HB2,3.1,{model}\n1,0,ALA1,HA,SER2,HB3,3.1,4.0\n"
        )
    linear, r6 = (mdw.Ensemble.open(tmp_path, prior=[1, 1], averaging=a) for a in (None, "r6"))
    assert linear.predictions.tolist() == [[2.9, 4], [5.1, 4]] and linear.weights.sum() == 1
    assert r6.predictions[0].tolist() == pytest.approx([((2.9**-6 + 4**-6) / 2) ** (-1 / 6)])
    assert mdw.read_measurements(tmp_path)["atom2"].tolist() == ["HB2", "HB3"]

import eqsig.sdof
import numpy as np
import pytest

import fnarx_cli
from fnarx_cli.reliability.measures import measure


def test_the_response_spectrum_is_eqsig_s():
    record, periods = fnarx_cli.simulate("seismic-frame", 1, duration=10, inputs_only=True).read("acc", 0), [0.1, 1, 4]
    expected = eqsig.sdof.pseudo_response_spectra(record, 0.005, np.array(periods), 0.05)[2]
    assert [fnarx_cli.spectral_acceleration(record, 0.005, T) for T in periods] == pytest.approx(expected, rel=1e-5)


def test_a_short_period_s_peak_is_found_between_the_samples():
    record = np.append(0, np.random.default_rng(0).normal(size=300))
    fine = np.interp(np.arange(30_001) / 100, np.arange(301), record)
    found, expected = (fnarx_cli.spectral_acceleration(*given, 0.07) for given in ((record, 0.02), (fine, 0.0002)))
    assert found == pytest.approx(expected, rel=0.013)


def test_a_measure_is_a_parameter_a_peak_or_a_spectral_acceleration():
    inputs = {"a": [[0, -3, 1], [0, 2, 1]], "wind": [[5, 5, 5], [7, 7, 7]]}
    design = fnarx_cli.Design.from_arrays(0.1, inputs, parameters={"mass": [1, 9]})
    for text, values in {"mass": [1, 9], "wind": [5, 7], "a": [3, 2], "peak(a)": [3, 2], "PGA:a": [3, 2]}.items():
        assert measure(text, design).values.tolist() == values
    assert measure("sa(a, 0.5)", design).values[0] == fnarx_cli.spectral_acceleration([0, -3, 1], 0.1, 0.5)
    for text, cause in {"peak": "Name one", "sa(a)": "needs a period", "sa(a,0)": "period is 0", "pgv": "no"}.items():
        with pytest.raises(fnarx_cli.InputError, match=cause):
            measure(text, design)


def test_the_free_vibration_after_a_short_pulse_counts():
    pulse = np.sin(np.linspace(0, np.pi, 51))
    assert fnarx_cli.spectral_acceleration(pulse, 0.01, 3) == pytest.approx(0.602, abs=0.001)


def test_two_components_give_their_geometric_mean_and_rotd50():
    h1, h2, v = np.random.default_rng(0).normal(size=(3, 400)) * [[1], [2], [9]]
    units = {"acc_H1": "m/s^2", "acc_H2": "cm/s^2"}
    design = fnarx_cli.Design.from_arrays(0.02, {"acc_H1": h1, "acc_H2": 100 * h2, "acc_V": v}, units=units)
    turned = [np.cos(angle) * h1 + np.sin(angle) * h2 for angle in np.radians(range(180))]
    spectra = [fnarx_cli.spectral_acceleration(record, 0.02, 0.7) for record in turned]
    expected = {
        "rotd50(0.7)": np.median(spectra),
        "RotD50(acc_H1, acc_H2)": np.median(np.abs(turned).max(axis=1)),
        "geomean(acc_H1, acc_H2, 0.7)": np.sqrt(spectra[0] * spectra[90]),
        "geomean": np.sqrt(abs(h1).max() * abs(h2).max()),
    }
    assert {text: measure(text, design).values[0] for text in expected} == pytest.approx(expected)
    with pytest.raises(fnarx_cli.InputError, match="needs two horizontal components"):
        measure("rotd50(acc_H1, 0.7)", design)

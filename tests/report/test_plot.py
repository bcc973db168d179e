from pathlib import Path
from xml.etree import ElementTree


def texts(path):
    return {text.strip() for text in ElementTree.parse(path).getroot().itertext()}


def test_a_forecast_is_drawn_over_its_truth_and_a_design_with_its_inputs(fnarx, oscillator_folder):
    for name in ("forecast.h5", "forecast.csv"):
        fnarx("forecast", "model.h5", "test.h5", "-o", name)
        fnarx("plot", name, "test.h5", "--traces", "run7,9", "--channels", "x", "-o", "both.svg")
        assert {"trace run7", "trace run9", "true", "forecast", "x (m)"} <= texts("both.svg")
    fnarx("plot", "train.h5", "--traces", 2, "-o", "design.svg")
    assert {"trace 2", "force (N)", "z", "true"} - texts("design.svg") == {"true"}
    fnarx("plot", "train.h5", "--traces", 2, "--channels", "x", "-o", "design.png")
    assert Path("design.png").read_bytes().startswith(b"\x89PNG")

import base64
import html
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import fnarx_cli
from fnarx_cli import Design
from fnarx_cli.fitting.training.design import Training
from fnarx_cli.report.exceedance_findings import grounds
from fnarx_cli.report.findings import worries
from fnarx_cli.report.html.drawing import FigureGroup, save_groups
from fnarx_cli.report.html.model_figures import term_spreads
from fnarx_cli.report.html.validation import write_report
from fnarx_cli.report.numbers import number, percent
from fnarx_cli.validation.evaluation import evaluate

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FIGURES = [
    *("errors", "peaks", "exceedance", "intervals", "coverage", "traces", "spectra", "autocorrelation"),
    *("input-correlation", "fatigue", "path", "variance", "terms", "modes"),
]
LINEAR = {"preset": "paper", "features": {"memory": 0.4}, "basis": {"degree": 1}, "intervals": True}


@pytest.fixture(scope="module")
def model(oscillator):
    return fnarx_cli.fit(LINEAR, oscillator(20, 1))


@pytest.fixture(scope="module")
def large_report(model, oscillator, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(evaluate(model, oscillator(2000, 2)), path)
    return path


def page_of(evaluation, folder):
    write_report(evaluation, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def images(page):
    return [ElementTree.fromstring(base64.b64decode(found)) for found in re.findall(r'base64,([^"]+)"', page)]


def test_a_report_on_2000_traces_is_small_and_has_every_figure_and_needs_no_other_file(large_report, model):
    page = large_report.read_text(encoding="utf-8")
    assert len(page) < 2_000_000
    assert re.findall(r'<figure id="([^"]+)"', page) == FIGURES
    assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert model.record["data"]["digest"] in page
    assert "training errors" not in page


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_a_browser_shows_every_figure_within_the_page_s_width(large_report, tmp_path):
    probe = """<script>onload = () => { const all = [...document.images], root = document.documentElement;
    document.title = `shown ${all.filter(i => i.naturalWidth && i.height > 100).length} of ${all.length},
    ${root.scrollWidth - root.clientWidth} too wide`.replace(/\\s+/g, " ") }</script>"""
    page = large_report.read_text(encoding="utf-8").replace("default-src 'none';", "")  # which would stop the probe
    (tmp_path / "probe.html").write_text(page.replace("</body>", f"{probe}</body>"), encoding="utf-8")
    quiet = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [CHROMIUM, "--headless", "--no-sandbox", "--disable-gpu", *quiet, f"--user-data-dir={tmp_path}/profile"]
    address = (tmp_path / "probe.html").as_uri()
    done = subprocess.run([*command, "--window-size=1200,900", "--dump-dom", address], capture_output=True, timeout=120)
    count = len(images(page))
    assert f"<title>shown {count} of {count}, 0 too wide</title>".encode() in done.stdout


def test_names_stay_text_and_an_error_on_one_training_trace_is_labelled(oscillator, tmp_path):
    name, force = "<b>$\\x$ 層\x01", "_</pre><script>"
    runs = oscillator(1, 1)
    channels = {force: runs.read("force", 0)}, {name: runs.read("x", 0)}
    design = Design.from_arrays(0.1, *channels, ids=["<img src=x>"], units={name: "$^$"})
    page = page_of(evaluate(fnarx_cli.fit(LINEAR, design), design), tmp_path)
    assert not re.search(r"<b>\$|<script|<img src=x", page)
    assert "These are training errors" in page
    drawn = "".join(text for image in images(page) for text in image.itertext())
    assert "<b>$\\x$ 層? ($^$)" in drawn
    assert force in drawn


def test_a_forecast_that_always_diverges_is_reported_without_a_model(model, oscillator, tmp_path):
    design = oscillator(3, 2)
    forecast = fnarx_cli.forecast(model, design)
    forecast = replace(forecast, outputs={"x": np.where(np.arange(200) < 90, forecast["x"], np.nan)})
    page = html.unescape(page_of(evaluate(forecast, design), tmp_path))
    assert "The forecast diverged in all 3 traces" in page
    assert "does not tell whether its model was trained on this data" in page
    assert "To reproduce" not in page


def test_peaks_that_are_forecast_too_low_are_a_worry_and_right_ones_are_not(model, oscillator):
    exact = evaluate(model, oscillator(40, 2))
    exact = replace(exact, peak=exact.true_peak, nmse=np.full((40, 2), 1e-3), extrapolating=np.zeros(40, dtype=bool))
    assert worries(exact, None) == []
    (worry,) = worries(replace(exact, peak=exact.true_peak * [0.8, 1.0]), None)
    assert re.search("too low, .* by 20% for x", worry)


def test_a_term_s_size_is_its_spread_in_the_output():
    u, v = np.random.default_rng(0).normal(size=(2, 3, 1000))
    design = Design.from_arrays(0.1, {"u": u, "v": v}, {"y": 3 * u + 0.5 * u * v})
    config = {"preset": "paper", "features": {"memory": 0, "transform": "lags"}, "basis": {"degree": 2}}
    spreads = term_spreads(fnarx_cli.fit(config, design).equations[0], Training(design))
    assert np.sort(spreads)[-2:] == pytest.approx([0.5, 3], rel=0.08)


def test_rounding_never_hides_a_miss():
    assert [percent(share) for share in (1, 0.9995, 0.5, 0.001, 0)] == ["100%", "99.95%", "50%", "0.1%", "0%"]
    assert [percent(share) for share in (2e-6, 1 - 2e-6)] == ["under 0.001%", "over 99.999%"]
    assert [number(value) for value in (0.05, 1.5e-4, 1234.5, np.inf)] == ["0.0500", "1.50e-4", "1,234", "infinite"]


def test_a_channel_s_name_makes_no_path_of_a_figure_s_file(tmp_path):
    group = FigureGroup("error-channels.a/g.memory", "", "", {"x/y": Figure((1, 1))})
    assert save_groups([group], tmp_path, "png") == [tmp_path / "error-channels.a-g.memory-x-y.png"]


@pytest.mark.parametrize("calibrated", [False, True])
def test_only_a_calibrated_model_s_interval_is_said_to_rest_on_held_out_traces(oscillator, calibrated):
    model = fnarx_cli.fit(LINEAR | {"intervals": calibrated}, design := oscillator(20, 1))
    assert ("held-out" in " ".join(grounds(fnarx_cli.exceedance(model, design, {"x": 1.0})))) == calibrated

"""The whole page, as a parser and as a browser read it."""

import base64
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import mean_poisson_deviance

import glmmnet
from glmmnet.models.evaluation import evaluate

MARKUP = "<script>"
FORMULA = r"$\oops{ & <b>$"


class Page(HTMLParser):
    """A page's tags, text and table rows, and the text of each figure by its title."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.words, self.rows, self.figures, self.links = set(), [], [[]], {}, []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attributes):
        named = dict(attributes)
        self.tags.add(tag)
        self.links += [named[key] for key in ("src", "href") if key in named]
        if tag == "tr":
            self.rows.append([])
        if tag == "img":
            drawing = ElementTree.fromstring(base64.b64decode(named["src"].partition(",")[2]))
            self.figures[named["alt"]] = [node.text for node in drawing.findall(".//{*}text")]

    def handle_data(self, data):
        if data.strip():
            self.words.append(data)
            self.rows[-1].append(data)

    def scores(self, title):
        return [row[1:3] for row in self.rows if row[:1] == [title]]


def report(folder, *arguments, **options):
    glmmnet.write_report(*arguments, folder / "report.html", **options)
    return Page(folder / "report.html")


def test_the_page_has_every_part_and_a_real_glm_beside_the_model(frequency, policies, tmp_path):
    training, test = policies[:4000], policies[4000:]
    page = report(tmp_path, frequency, test, test["claims"], training=(training, training["claims"]))
    factors = {
        f"{x}: {plot}" for x in ("age", "fuel", "colour") for plot in ("actual and expected", "partial dependence")
    }
    others = {"Lift by decile", "Lorenz curve", "PIT histogram", "Upper tail Q-Q plot", "Feature importance"}
    assert page.figures.keys() == factors | others | {"postcode: all 30 levels", "Loss per row"}
    for phrase in ("Fitted on 4,000 rows", "Test scores", "fitted on the 4,000 training rows", "Coefficients"):
        assert phrase in page.text
    assert all(link.startswith(("#", "data:")) for link in page.links)

    design = pd.get_dummies(policies[["age", "fuel", "colour"]], drop_first=True)
    glm = PoissonRegressor(alpha=0, solver="newton-cholesky")
    glm.fit(design[:4000], training["claims"] / training["expo"], training["expo"])
    means = (frequency.predict(test), glm.predict(design[4000:]) * test["expo"])
    expected = [mean_poisson_deviance(test["claims"], mean) for mean in means]
    np.testing.assert_allclose(np.array(page.scores("Deviance")[0], dtype=float), expected, rtol=1e-4)


def test_several_responses_with_censored_and_truncated_rows(limited, tmp_path):
    model, table = limited
    y = table[["cost", "count"]]
    scores = evaluate(model, table, y, names=["nll"])
    page = report(tmp_path, model, table, y, scores=scores)
    shown = [float(ours) for ours, _ in page.scores("Negative log-likelihood")]
    np.testing.assert_allclose(shown, [scores["count/nll"], scores["cost/nll"]], rtol=1e-4)
    assert f"{table['limit'].count():,} rows are censored" in page.text and "rows are truncated" in page.text
    assert "no training rows were given" in page.text and "Test scores" not in page.text
    assert "Classes" in page.figures


def test_infinite_means_are_shown_and_the_figures_use_limited_ones(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(500)})
    y = np.exp(rng.gamma(4, 0.5 * np.exp(table["x"].to_numpy())))
    page = report(tmp_path, glmmnet.GLMM(family="loggamma").fit(table, y), table, y)
    assert page.scores("Root mean squared error")[0][0] == "∞"
    assert "The mean is infinite for" in page.text and "capped target" in page.figures["Lift by decile"]


def test_one_row_without_claims_under_a_model_without_features(policies, tmp_path):
    model = glmmnet.GLMM(family="poisson", features=[], exposure="expo").fit(policies, policies["claims"])
    page = report(tmp_path, model, policies[:1], [0])
    assert "Reviewed on 1 row " in page.text
    assert "The outcomes have no positive total to share out." in page.figures["Lorenz curve"]
    first = (tmp_path / "report.html").read_bytes()
    report(tmp_path, model, policies[:1], [0])
    assert (tmp_path / "report.html").read_bytes() == first


def test_impossible_outcomes_and_a_failed_baseline_are_named(policies, tmp_path):
    model = glmmnet.GLMM(family="poisson", features=[]).fit(policies, policies["claims"])
    page = report(tmp_path, model, policies[:4], [0, 1, 0.5, 2])
    assert "no chance at all to the outcome in 1 row" in page.text
    assert "No plain GLM could be fitted" in page.text and page.scores("Negative log-likelihood") == [["∞", "–"]]


def test_bad_arguments_leave_no_file(frequency, policies, tmp_path):
    path = tmp_path / "report.html"
    with pytest.raises(NotFittedError):
        glmmnet.write_report(glmmnet.GLMM(), policies, policies["claims"], path)
    for arguments, options, message in (
        ((PoissonRegressor(), policies, policies["claims"]), {}, "one of glmmnet's estimators"),
        ((frequency, policies.drop(columns="expo"), policies["claims"]), {}, "expo"),
        ((frequency, policies, policies["claims"][:5]), {}, "y has 5"),
        ((frequency, policies, policies["claims"]), {"training": policies}, "must be a pair"),
    ):
        with pytest.raises(glmmnet.InputError, match=message):
            glmmnet.write_report(*arguments, path, **options)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """The report on 70,000 levels, where names and labels look like markup or formulas."""
    rng, n = np.random.default_rng(0), 70_000
    names = np.array([MARKUP, FORMULA, "東京", *(f"holder {i}" for i in range(n - 3))])
    table = pd.DataFrame({"<i>holder": names, FORMULA: rng.choice(names[:3], n)})
    y = pd.Series(np.r_[40, 30, 20, rng.poisson(rng.lognormal(-1, 0.5, n - 3))], name="</title>claims")
    model = glmmnet.GLMM(family="poisson", groups=["<i>holder"], prior_sd=0.5).fit(table, y)
    model.warnings_ = ["<img src=x> deserves a look"]
    path = tmp_path_factory.mktemp("crowded") / "report.html"
    glmmnet.write_report(model, table[:2000], y[:2000], path)
    return path


def test_many_levels_make_a_small_page_on_which_labels_are_text(crowded):
    page = Page(crowded)
    assert crowded.stat().st_size < 600_000 and len(page.rows) < 100
    assert not page.tags & {"script", "i", "b"}
    assert "70,000 levels" in page.text and "<img src=x> deserves a look" in page.text
    assert {MARKUP, FORMULA, "東京"} <= {row[0] for row in page.rows if row}
    for title in ("<i>holder: all 70,000 levels (300 drawn)", f"{FORMULA}: actual and expected"):
        assert {MARKUP, FORMULA, "東京"} <= set(page.figures[title])


# The report runs no script of its own, so a second page frames it and writes down what the browser made of it.
VIEWER = """<!DOCTYPE html><pre id="seen"></pre><iframe src="report.html" width="1100" height="800" onload="
const page = this.contentDocument;
page.querySelectorAll('details').forEach(part => part.open = true);
seen.textContent = encodeURIComponent(JSON.stringify({
  title: page.title, text: page.body.innerText, scripts: page.scripts.length,
  widths: [...page.images].map(image => image.naturalWidth),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  fetched: this.contentWindow.performance.getEntriesByType('resource').map(entry => entry.name),
}))"></iframe>"""


def test_chromium_draws_every_figure_and_fetches_nothing(crowded):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("needs Chromium on the PATH")
    viewer = crowded.with_name("viewer.html")
    viewer.write_text(VIEWER)
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    options += ["--allow-file-access-from-files", f"--user-data-dir={crowded.parent / 'profile'}"]
    shown = subprocess.run(
        [browser, *options, viewer.as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    seen = json.loads(unquote(re.search(r'<pre id="seen">(.*?)</pre>', shown.stdout)[1]))
    assert seen["title"] == "GLMM model of </title>claims"
    assert MARKUP in seen["text"] and seen["scripts"] == 0
    assert len(seen["widths"]) == 9 and min(seen["widths"]) > 400
    assert seen["overflow"] == 0 and seen["fetched"] == []

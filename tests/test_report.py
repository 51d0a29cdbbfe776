import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import SIR, chain

import broadstreet as bs

MARKUP = "</script><img src=x onerror=alert(1)>$\\frac$"


@pytest.fixture(scope="module")
def posterior():
    return bs.infer(*(frame.replace({"b": MARKUP, "e": "病人"}) for frame in chain()), SIR)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_summary_identifies_the_run_and_not_the_user(tmp_path):
    chain()[0].to_csv(tmp_path / "contacts.csv", index=False)
    bs.infer(tmp_path / "contacts.csv", chain()[1], SIR).save(tmp_path / "out")
    files = contents(tmp_path / "out")
    assert files.keys() >= {
        "sources.csv",
        "infection_times.csv",
        "transmissions.csv",
        "report.html",
    }
    summary = json.loads(files["summary.json"])
    assert summary["format_version"] == 1
    assert summary["parameters"] == {"transmission": 0.5, "recovery": 0.3}
    assert [len(each["sha256"]) for each in summary["inputs"]] == [64, 64]
    assert not any(str(tmp_path).encode() in content for content in files.values())


@pytest.mark.parametrize("failing", [1, 2, 7, 14])
def test_an_interrupted_save_leaves_the_earlier_results_whole(
    tmp_path, monkeypatch, posterior, failing
):
    bs.infer(*chain(), SIR).save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before, calls, replace = contents(tmp_path), [], os.replace

    def interrupted(*paths):
        calls.append(1)
        if len(calls) == failing:
            raise KeyboardInterrupt
        replace(*paths)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        posterior.save(tmp_path)
    assert contents(tmp_path) == before


def test_results_never_overwrite_an_input(tmp_path):
    chain()[1].to_csv(tmp_path / "states.csv", index=False)
    with pytest.raises(bs.InputError, match="would overwrite"):
        bs.infer(chain()[0], tmp_path / "states.csv", SIR).save(tmp_path)


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("kind", ["sources", "timeline", "curve", "tree", "network"])
def test_each_plot_draws(posterior, kind, tmp_path):
    posterior.plot(kind).savefig(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").stat().st_size > 5000


def test_a_notebook_shows_ids_as_text(posterior):
    assert "&lt;img src=x" in posterior._repr_html_()
    assert "<img" not in posterior._repr_html_()


def test_the_page_stays_small_for_100000_people(tmp_path):
    child = np.arange(1, 100_000)
    contacts = pd.DataFrame({"i": (child - 1) // 9, "j": child})
    model = bs.Model(0.9, 0.5)
    outbreak = bs.simulate(contacts, model, end=6, source=0, min_size=20_000, seed=0)
    bs.infer(contacts, outbreak.observations(0.5), model).save(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 1_000_000
    assert len(pd.read_csv(tmp_path / "sources.csv")) == 100_000


@pytest.mark.parametrize("width", [1100, 375])
def test_the_page_works_in_a_browser(posterior, tmp_path, width):
    from playwright.sync_api import sync_playwright

    chromium = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if chromium is None:
        pytest.skip("Chromium is not on the PATH")
    posterior.save(tmp_path)
    address, problems, requests = (tmp_path / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": width, "height": 800})
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda problem: problems.append(problem))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert MARKUP in page.inner_text(".headline")
        assert page.evaluate("document.documentElement.scrollWidth") <= width

        assert "a: infected 100%, infectious 100%" in page.text_content("#network")
        page.fill("#time", "0")
        assert page.inner_text("#shown-time") == "0"
        assert "a: infected 42%, infectious 42%" in page.text_content("#network")

        assert page.locator("#people tbody tr").count() == 5
        page.fill("#search", "ONERROR")
        assert page.locator("#people tbody td:first-child").all_inner_texts() == [MARKUP]
        assert page.locator("img").count() == 0
    assert (problems, requests) == ([], [address])

"""The exported page as a file. tests/browser/test_live.py plays it."""

import json
import re
from html.parser import HTMLParser

import numpy as np

import nafx_lab as nafx

LOOP = nafx.signals.noise(seconds=0.5, level_db=-20, sample_rate=44_100)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.state = json.loads(next(text for text in self.texts if text.startswith('{"player"')))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


def test_the_page_is_whole_and_names_stay_text(tmp_path):
    effect = nafx.random_effect(seed=1)
    effect.name = "</script><script src=x></title>"
    nafx.export_effect(effect, tmp_path / "a.html", target="html", audio=LOOP)
    page = Page(tmp_path / "a.html")
    assert [tag for tag, _ in page.tags].count("script") == 2
    assert not any({"src", "href"} & set(attributes) for _, attributes in page.tags)
    assert not re.search(r"(?m)^import |https?://", (tmp_path / "a.html").read_text("utf-8"))
    assert page.state["map"] is None


def test_the_map_and_knobs_carry_the_controls(tmp_path):
    effect = nafx.classic.Compressor()
    controls = [knob.low for knob in effect.controls]
    options = {"audio": LOOP, "controls": controls, "measure": "crest_factor", "points": 3}
    nafx.export_effect(effect, tmp_path / "a.html", target="html", **options)
    state = Page(tmp_path / "a.html").state
    names = [knob.name for knob in effect.controls]
    assert [knob["name"] for card in state["player"]["_knobs"] for knob in card["knobs"]] == names
    assert [state["map"]["x_label"], state["map"]["y_label"]] == names[:2]
    assert np.allclose(state["player"]["controls"], controls)
    assert np.allclose(state["map"]["values"], nafx.control_map(effect, **options).values)

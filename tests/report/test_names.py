"""Users' names in figures and in paths."""

import warnings

import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure

import edgesim
from edgesim.report.folder import harmless_name
from edgesim.report.plots.fonts import lend_fonts
from tests.support.problems import THREE_NODE


def test_a_character_that_the_usual_font_lacks_comes_from_another():
    figure, rare = Figure(), "⌓"  # Matplotlib brings a font that has it
    assert (
        ord(rare) not in font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    )
    text = figure.text(0, 0, f"Пермь {rare}")
    assert lend_fonts(figure) is None
    assert len(text.get_fontfamily()) == 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure.draw_without_rendering()


def test_a_name_that_no_font_has_is_named_once(tmp_path):
    name = "\U00016fe1"  # of Nüshu
    notes = edgesim.save(edgesim.place(edgesim.load(THREE_NODE, {"apps.0.class": name})), tmp_path)
    assert [name in note and "No installed font" in note for note in notes] == [True]


@pytest.mark.parametrize("name", ["con", "NUL.txt", "Aux .1", "COM1", "lpt³"])
def test_names_that_windows_reserves(name):
    assert harmless_name(name) == f"_{name}"
    assert harmless_name(f"a{name}") == f"a{name}"

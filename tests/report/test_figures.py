import itertools
import re

import numpy as np
import pytest
from helpers import ROOT, command, sweep
from matplotlib.figure import Figure

import pcmc
from pcmc.formats import read_results
from pcmc.methods.registry import METHODS
from pcmc.report.figures import fonts
from pcmc.report.figures.all import all_figures
from pcmc.report.figures.style import Style, plain_log_ticks
from pcmc.report.labels import all_labels

TITLE = r"costs $5 \frac{ and $_"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    settings = {"methods": ["genie", "npsvd", "pilot_lmmse"], "title": TITLE, "output_dir": folder}
    sweep(settings | {"sweep": {"axis": "system.power_dbm", "values": [20, 50]}})
    return folder


def figures(folder, **options):
    style = Style(all_labels(), TITLE, **options)
    with style.active():
        return dict(all_figures(read_results(folder), style))


def test_no_errors_are_drawn_at_zero_and_a_title_stays_text(folder):
    figure = figures(folder)["ser"]
    genie = figure.axes[0].lines[-1]
    assert genie.get_ydata()[-1] == 0 and figure.axes[0].get_ylim()[0] < 0
    assert figure.get_suptitle() == TITLE and "ε" not in figure.get_supxlabel()
    for name in ("nmse", "nmse_per_ap", "ser", "ser_private", "layout"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_an_unprotected_method_is_called_so(folder):
    figure = figures(folder)["ser_private"]
    assert [x.get_text() for x in figure.legends[0].get_texts()] == ["SVD, no noise (unprotected)"]
    assert "protected" not in figure.axes[0].get_ylabel()


def test_a_figure_for_a_paper(folder):
    command("plot", folder, "--style", "ieee")
    content = (folder / "nmse_ieee.pdf").read_bytes()
    assert float(re.search(rb"MediaBox \[ 0 0 (\S+)", content)[1]) == 3.5 * 72
    assert b"/FontFile2" in content and b"/Type3" not in content
    figure = figures(folder, for_paper=True)["nmse"]
    assert not figure.get_suptitle() and not figure.get_supxlabel()
    assert len({line.get_linestyle() for line in figure.axes[0].lines}) == 3
    assert figure.axes[0].get_xlabel() == "Transmit power (dBm)"


def test_plot_draws_on_the_given_axes_in_decibels(folder):
    results, axes = pcmc.load(folder), Figure().subplots()
    assert results.plot("nmse", ax=axes, labels={"genie": TITLE}, db=True) is axes
    lines = {line.get_label(): line.get_ydata() for line in axes.lines}
    expected = [10 * np.log10(row["nmse"]) for row in results.rows if row["method"] == "genie"]
    assert np.allclose(lines[TITLE], expected) and "Pilot LMMSE" in lines
    assert axes.get_ylabel() == "Channel NMSE (dB)"
    axes.figure.savefig(folder / "own.png")
    with pytest.raises(pcmc.InputError, match="did you mean nmse"):
        results.plot("nmsee")


def test_a_long_label_stays_on_a_journal_s_page(folder):
    figure = figures(folder, for_paper=True)["ser_private"]
    entries = {f"A method with a long name, number {number}": {} for number in range(4)}
    style = Style({}, for_paper=True)
    with style.active():
        style.legend(figure, entries)
        figure.draw_without_rendering()
    assert figure.axes[0].yaxis.label.get_window_extent().y1 <= figure.bbox.y1


@pytest.mark.parametrize("limits", [(0.25, 8), (0.11, 9.9), (0.6, 0.9), (0.002, 3)])
def test_a_logarithmic_axis_has_two_numbers_to_read_it_by(limits):
    axes = Figure().subplots()
    axes.set(yscale="log", ylim=limits)
    plain_log_ticks(axes.yaxis)
    labels = axes.get_yticklabels(which="both")
    seen = [x for x in labels if x.get_text() and limits[0] <= x.get_position()[1] <= limits[1]]
    assert len(seen) >= 2


@pytest.mark.parametrize("spread", [0, 1e-7])
def test_a_logarithmic_axis_of_equal_values_has_distinct_numbers(spread):
    axes = Figure().subplots()
    axes.plot([0.7, 0.7 + spread], [1, 2])
    axes.set_xscale("log")
    plain_log_ticks(axes.xaxis)
    axes.figure.draw_without_rendering()
    low, high = axes.get_xlim()
    ticks = [x for x in axes.get_xticklabels(which="both") if low <= x.get_position()[0] <= high]
    numbers = [tick.get_text() for tick in ticks if tick.get_text()]
    assert len(set(numbers)) == len(numbers) >= 2


@pytest.mark.slow
def test_a_character_gets_a_font_that_has_it_or_a_warning(folder, monkeypatch, capsys):
    # Matplotlib's own fonts are the same everywhere. Only its STIX has this script g.
    own = [x for x in fonts._installed_fonts() if "mpl-data" in x.fname]
    monkeypatch.setattr(fonts, "_installed_fonts", lambda: own)
    title = Figure().suptitle("ℊ")
    assert not fonts.add_fallback_fonts(title) and len(title.get_fontfamily()) == 2
    command("plot", folder, "--title", "信道", "--methods", "genie", "--style", "default")
    assert capsys.readouterr().out.count("no installed font has 信道") == 1


def test_the_error_figures_show_a_methods_own_decisions(folder):
    rows, drawn = read_results(folder).rows[1::3], figures(folder)
    for name, column in (("ser", "ser_private"), ("ber", "ber_private"), ("ser_clear", "ser")):
        assert list(drawn[name].axes[0].lines[0].get_ydata()) == [row[column] for row in rows]
    assert rows[0]["ser_private"] / 2 <= rows[0]["ber_private"] < rows[0]["ser_private"]
    assert "own decisions" in drawn["ser"].legends[0].get_texts()[0].get_text()


def test_the_papers_methods_have_figures_of_their_own_with_the_level_of_guessing():
    run = read_results(ROOT / "sweeps/vs_tau_d")
    figures = dict(itertools.islice(all_figures(run, Style(all_labels(run), None, False)), 2))
    for stem, level in (("paper-nmse", 1), ("paper-ser", 0.75)):
        (axes,) = figures[stem].axes
        (guessing,) = axes.collections[-1].get_segments()
        assert len(axes.lines) == 5 and set(guessing[:, 1]) == {level}


def test_a_method_keeps_its_label_beside_a_section_of_the_same_name():
    labels = all_labels()
    assert (labels["fw"], labels["als"]) == ("Frank-Wolfe", "Private ALS")
    assert METHODS.keys() <= labels.keys()

import pytest
from helpers import ROOT
from matplotlib.figure import Figure

import pcmc
from pcmc.formats import read_results
from pcmc.report.figures.rates import rate_figures
from pcmc.report.figures.style import Style
from pcmc.report.labels import all_labels

# It sweeps one key, with several methods and schemes.
FOLDER = ROOT / "sweeps/uplink_rates"
SCHEMES = ["centralized_p_mmse", "lp_mmse_nopt_lsfd", "small_cell"]


def look(line):
    return line.get_color(), line.get_marker(), str(line._unscaled_dash_pattern)


@pytest.mark.parametrize("for_paper", [False, True])
def test_each_method_and_scheme_has_a_curve_of_its_own_look_with_its_intervals(for_paper):
    run = read_results(FOLDER)
    figures = dict(rate_figures(run, Style(all_labels(run), for_paper=for_paper)))
    schemes, methods = {x["scheme"] for x in run.tables["rates"]}, {x["method"] for x in run.rows}
    for statistic in ("mean", "95_likely"):
        (axes,) = figures[f"se_{statistic}"].axes
        assert len({look(line) for line in axes.lines}) == len(schemes) * len(methods)
        for end, drawn in (
            ("", {y for line in axes.lines for y in line.get_ydata()}),
            ("_hi", {bar[1, 1] for bars in axes.collections for bar in bars.get_segments()}),
        ):
            columns = [f"se_{statistic}_{scheme}{end}" for scheme in schemes]
            assert drawn == {row[column] for row in run.rows for column in columns}
    assert axes.get_ylabel().replace("\n", " ") == "95%-likely uplink SE (bit/s/Hz)"


@pytest.mark.parametrize("at_once", [False, True])
def test_several_columns_get_their_own_colours_and_labels(at_once):
    results, axes = pcmc.load(FOLDER), Figure().subplots()
    columns = [f"se_mean_{scheme}" for scheme in SCHEMES]
    with pytest.warns(UserWarning, match="counted in different ways"):
        for each in [columns] if at_once else columns:
            results.plot(each, ax=axes)
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert len({line.get_color() for line in axes.lines}) == len(set(labels)) == 6
    assert "Pilot LMMSE, Centralized P-MMSE" in labels and "Pilot LMMSE, Small cell" in labels
    assert axes.get_ylabel() == "Mean uplink SE (bit/s/Hz)"


def test_columns_of_other_quantities_are_named_in_full():
    axes = pcmc.load(FOLDER).plot(["nmse", "nmse_per_ap"], ax=Figure().subplots(), db=True)
    assert axes.get_ylabel() == "Channel NMSE (dB)"
    assert "Pilot LMMSE, Channel NMSE" in [line.get_label() for line in axes.lines]

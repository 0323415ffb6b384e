import pytest
from helpers import ROOT
from matplotlib.figure import Figure

import pcmc
from pcmc.formats import read_results
from pcmc.report.figures.curves import use_log_scale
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


def test_a_second_run_of_one_column_gets_labels_of_its_own():
    results, axes = pcmc.load(FOLDER), Figure().subplots()
    for _ in range(2):
        results.plot("nmse", ax=axes)
    labels = [line.get_label() for line in axes.lines]
    assert len(set(labels)) == 4 and "Pilot LMMSE (2)" in labels


@pytest.mark.parametrize("first", [[0, 1e-4], [1e-4, 1e-4]])
def test_a_later_curve_hides_none_and_is_not_hidden(first):
    axes = Figure().subplots()
    for values in (first, [0.1, 0.5]):
        axes.plot(values)
        use_log_scale(axes.yaxis, values)
    low, high = axes.get_ylim()
    assert low < min(first) and high > 0.5


def test_a_long_legend_leaves_room_for_the_axes_in_a_column():
    style = Style({}, for_paper=True)
    figure, (axes,) = style.panels("", 1)
    style.legend(figure, {f"A method and a scheme with long names, {n}": {} for n in range(24)})
    figure.draw_without_rendering()
    assert axes.get_position().height * figure.get_figheight() > 1.3

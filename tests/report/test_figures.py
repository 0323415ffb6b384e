import json

from helpers import sweep

from pcmc.report.curves import score_figure


def test_figures_show_bounds_and_keep_titles_as_text(tmp_path):
    title = r"costs $5 \frac{ and $_"
    rows = sweep(
        {
            "methods": ["genie", "svd"],
            "title": title,
            "output_dir": tmp_path,
            "system.power_dbm": 50,
        }
    )
    assert rows[0]["ser"] == 0 < rows[0]["ser_hi"]
    figure = score_figure(rows, "ser", title)
    assert figure.get_suptitle() == title
    (arrow,) = figure.axes[0].containers
    assert list(arrow.lines[0].get_ydata()) == [rows[0]["ser_hi"]]
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["format_version"] == 2 and record["config"]["title"] == title
    for name in ("nmse", "nmse_per_ap", "ser", "ser_private", "layout"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")

from types import SimpleNamespace

from pcmc.report import terminal


def test_the_time_left_is_not_guessed_from_the_first_compilations(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=iter([0, 20, 100]).__next__)
    monkeypatch.setattr(terminal, "time", clock)
    with terminal.Terminal().progress(100) as bar, bar.part("fw", 100):
        bar.advance(4)
        bar.advance(21)
    assert capsys.readouterr().out.splitlines()[:2] == [
        "  4% fw, estimating time left",
        " 25% fw, about 0:05:00 left",
    ]

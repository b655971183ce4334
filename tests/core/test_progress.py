import itertools

from bayes_oc.core import progress


def test_a_log_gets_a_line_every_few_seconds(monkeypatch, capsys):
    clock = itertools.count()
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    for shown in (True, False):
        with progress.progress("Sampling [x]", 20, shown) as show:
            for done in range(20):
                show(done)
    lines = capsys.readouterr().err.splitlines()
    assert lines == [f"Sampling [x]: {done} of 20" for done in (5, 11, 17)]

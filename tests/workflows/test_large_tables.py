"""What a run does to keep a large table from filling the memory."""

import weakref
from pathlib import Path

import numpy as np

import glmmnet
from glmmnet.workflows import train


def test_a_large_table_is_held_once_and_gives_the_same_model(command, monkeypatch):
    run = ["train", "model=gamm", "data=simulated_counts", "data.n_rows=3000"]
    assert command(*run, "output_dir=plain", "report=false")[0] == 0
    fit, split, originals, seen = glmmnet.GAMM._fit, train.split_tables, [], []

    def watched_split(dataset):
        training, test = split(dataset)
        values = training[dataset.roles["features"][0]].to_numpy()
        originals.append(weakref.ref(values.base))
        return training, test

    def watched_fit(self, training):
        first = training.table[self.schema_.numeric[0].name].to_numpy()
        seen.append((np.shares_memory(first, training.rows.numeric), originals[0]() is None))
        fit(self, training)

    monkeypatch.setattr(glmmnet.GAMM, "_fit", watched_fit)
    monkeypatch.setattr(train, "split_tables", watched_split)
    monkeypatch.setattr(train, "BASELINE_ROWS", 500)
    monkeypatch.setattr("glmmnet.tables.schema.SHARED_ROWS", 0)
    assert command(*run, "output_dir=large")[0] == 0
    assert seen == [(True, True)]
    assert Path("large/predictions.csv").read_text() == Path("plain/predictions.csv").read_text()
    assert "500 rows out of those of training" in Path("large/report.html").read_text(encoding="utf-8")

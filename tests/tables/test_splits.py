import numpy as np
import pandas as pd
import pytest

from glmmnet import InputError
from glmmnet.tables.splits import held_out_rows

TABLE = pd.DataFrame({"policy": np.arange(1000) % 200, "year": np.repeat(np.arange(2015, 2025), 100)[::-1]})
TABLE["date"] = TABLE["year"].astype(str) + "-06-30"


def test_a_random_split_has_the_size_asked_for_and_follows_the_seed():
    first, again, other = (held_out_rows(TABLE, fraction=0.3, seed=seed) for seed in (0, 0, 1))
    assert first.sum() == 300
    assert (first == again).all()
    assert (first != other).any()


def test_a_split_by_group_parts_no_level():
    held = held_out_rows(TABLE, "group", by="policy")
    assert held.sum() == 200
    assert not set(TABLE["policy"][held]) & set(TABLE["policy"][~held])


@pytest.mark.parametrize(("by", "start", "first_year"), [("year", None, 2023), ("date", "2021-01-01", 2021)])
def test_a_split_by_time_holds_out_the_latest_rows(by, start, first_year):
    assert (held_out_rows(TABLE, "time", 0.22, by, start) == (TABLE["year"] >= first_year)).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "tim"}, "Did you mean 'time'"),
        ({"method": "group"}, "data.split_column"),
        ({"method": "time", "by": "year", "start": 2030}, "no rows to test on"),
        ({"method": "time", "by": "yaer"}, "Did you mean 'year'"),
        ({"fraction": 1.5}, "below 1"),
    ],
)
def test_a_split_that_cannot_be_made_is_explained(settings, message):
    with pytest.raises(InputError, match=message):
        held_out_rows(TABLE, **settings)

import pytest

from glmmnet.errors import InputError
from glmmnet.models.experts import experts_by_response, make_experts


def test_names_and_mappings_mix():
    families = make_experts(["zero", "zi_gamma", {"family": "pareto", "threshold": 8158.13}])
    assert [family.name for family in families] == ["zero", "zi_gamma", "pareto"]
    assert families[2].threshold == 8158.13


@pytest.mark.parametrize(
    ("experts", "message"),
    [
        ("gamma", "one family for each class"),
        ([], "one family for each class"),
        (3, "one family for each class"),
        (["gamma", "gama"], "Class 2 of experts.*Did you mean 'gamma'"),
        (["poisson", "gamma"], "mixes a count"),
        (["zero"], "nothing to fit"),
    ],
)
def test_bad_lists_are_refused(experts, message):
    with pytest.raises(InputError, match=message):
        make_experts(experts)


def test_several_responses_follow_the_order_of_y():
    families = experts_by_response({"cost": ["gamma"], "count": ["poisson"]}, ["count", "cost"])
    assert [(name, each[0].name) for name, each in families.items()] == [("count", "poisson"), ("cost", "gamma")]


@pytest.mark.parametrize(
    ("experts", "message"),
    [
        (["gamma"], "must map each name"),
        ({"count": ["poisson"]}, "no families for the response 'cost'"),
        ({"count": ["poisson"], "costs": ["gamma"]}, "Did you mean 'cost'"),
        ({"count": ["poisson"], "cost": ["gamma", "gamma"]}, "same number of experts"),
    ],
)
def test_bad_mappings_are_refused(experts, message):
    with pytest.raises(InputError, match=message):
        experts_by_response(experts, ["count", "cost"])

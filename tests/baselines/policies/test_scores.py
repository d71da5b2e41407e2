"""Floors under the policies' scores, on a sample of the held-out households."""

from functools import cache

import pytest

import baselines

PAPER = "estimate-and-design"


@cache
def score(policy, scenario):
    return baselines.evaluate(
        policy, f"IncentiveDesign{scenario}-v0", households=40 if policy == "bayes" else 200
    ).score


@pytest.mark.parametrize(
    ("policy", "scenario", "least"),
    [
        (PAPER, "", 0.88),
        (PAPER, "DemandResponse", 0.82),
        ("break-even", "", 0.93),
        ("ppo-pretrained", "", 0.93),
        ("response-fit", "", 0.92),
        ("response-fit", "DemandResponse", 0.90),
        ("response-fit", "Voluntary", 0.7),
        ("response-fit", "Home", 0.5),
        ("bayes", "", 0.94),
        ("bayes", "DemandResponse", 0.96),
        ("bayes", "Voluntary", 0.85),
        ("bayes", "Drift", 0.70),
        ("bayes", "Home", 0.5),
    ],
)
def test_score(policy, scenario, least):
    assert least <= score(policy, scenario) <= 1


@pytest.mark.parametrize("scenario", ["Aggregate", "Polynomial", "Drift"])
@pytest.mark.parametrize("policy", ["bayes", "response-fit"])
def test_it_beats_the_paper(policy, scenario):
    assert score(policy, scenario) > score(PAPER, scenario)


def test_the_paper_loses_money_when_households_may_decline():
    assert score(PAPER, "Voluntary") < 0

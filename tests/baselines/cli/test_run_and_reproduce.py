import csv
from pathlib import Path

import pytest

from baselines.reproduction import aggregate, devices, open_questions

SECTION_5_1 = ["run", "--env", "IncentiveDesignPaper-v0", "--set", "probes=[[10,-1],[15,-1]]"]


def test_run_prints_saves_and_draws_an_episode(cli):
    result = cli(*SECTION_5_1, "--env-arg", "device_names=['=1+$x^$']", "--csv", "episode.csv", "--plot", "episode.svg")
    assert result.out.splitlines()[5].split()[:4] == ["3", "0.333", "-0.050", "6.563"]
    assert "stopped learning: the desired usage lies on a boundary" in result.out
    with Path("episode.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), rows[0]["device"], float(rows[1]["usage"])) == (50, "'=1+$x^$", pytest.approx(7.582576))
    assert "Estimated f" in Path("episode.svg").read_text("utf-8")
    assert "--overwrite" in cli(*SECTION_5_1, "--csv", "episode.csv").err


@pytest.mark.parametrize("policy", ["bayes", "response-fit", "random"])
def test_run_draws_f_hat_only_for_policies_that_estimate(policy, cli):
    data = cli("run", "--policy", policy, "--env-arg", "horizon=4", "--plot", "episode.svg", "--json").data
    assert data["regret"] == pytest.approx(sum(period["regret"] for period in data["periods"]))
    assert ("Estimated f" in Path("episode.svg").read_text("utf-8")) == (policy != "random")


def test_reproduce_agrees_with_the_paper_and_shows_the_long_run(cli):
    result = cli("reproduce", "--json")
    assert (result.status, len(result.data["claims"])) == (0, 14)
    assert all(Path(figure).stat().st_size > 10_000 for figure in result.data["figures"])
    paper, fit = (
        [errors[n] for n in ("2", "20", "100", "1000", "5000")] for errors in result.data["long_run"].values()
    )
    assert paper == pytest.approx([0.11, 0.03, 0.03, 0.20, 0.64], abs=0.015)
    assert fit == sorted(fit, reverse=True)
    assert fit[-1] < paper[-1] / 5


def test_reproduce_fails_when_a_number_disagrees(cli, monkeypatch):
    figure = aggregate.reproduce()[1]["satisfaction"]
    monkeypatch.setattr(aggregate, "PROBES", [(10, -1), (14, -1)])
    monkeypatch.setattr(devices, "reproduce", lambda: ([], {}))
    for name in ("long_run", "payoff_by_noise"):
        monkeypatch.setattr(open_questions, name, lambda: ({"skipped": {}}, figure))
    result = cli("reproduce")
    assert result.status == 1
    assert "NO" in result.out

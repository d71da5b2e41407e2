import json
from dataclasses import replace
from pathlib import Path

import pytest

from baselines.benchmark import cells, publish
from baselines.benchmark.results import Results, Row, load_results, merge
from baselines.benchmark.standings import overview
from baselines.evaluation.metrics import METRICS
from baselines.evaluation.seeds import HELD_OUT
from stackelberg_env.scenarios.loading import load_scenario

FORMAT_1 = Path(__file__).parents[2] / "stored/v1/results/results.json"


def row(policy, score, scenario="IncentiveDesign-v0", action=None, **env_args):
    game = load_scenario(scenario, **env_args).to_dict()
    if score is None:
        return Row(scenario, env_args, {}, game, policy, "n/a", "It does not apply. " * 20)
    found = {"value": score, "low": score - 0.01, "high": score + 0.02}
    metrics = dict.fromkeys([*METRICS, "score_minus_paper"], found) | {"tracking_error": None}
    return Row(scenario, env_args, {}, game, policy, "ok", action=action, households=9, metrics=metrics)


def results(*rows, first_seed=HELD_OUT):
    return Results(["incentive-design benchmark"], "a machine", {}, first_seed, list(rows))


def scores(merged):
    return {table.title: [row.value("score") for row in table.rows] for table in merged.tables()}


def test_only_a_row_of_the_same_game_replaces_another():
    first, edited = row("bayes", 0.1), replace(row("bayes", 0.4, beta=0.5), env_args={})
    merged, replaced = merge([results(r) for r in (first, row("bayes", 0.2, epsilon=0.3), row("bayes", 0.3), edited)])
    assert scores(merged) == {
        "IncentiveDesign-v0 (game 1)": [0.3],
        "IncentiveDesign-v0 (game 2)": [0.4],
        "IncentiveDesign-v0 epsilon=0.3": [0.2],
    }
    assert replaced == [first]


def test_results_from_other_households_are_not_merged():
    with pytest.raises(ValueError, match="first seeds are 1000000000 and 7"):
        merge([results(row("bayes", 0.1)), results(row("random", 0.1), first_seed=7)])


def test_rows_of_format_1_join_only_those_that_are_known_to_share_their_game(tmp_path):
    def variant(old, new):
        (tmp_path / "results.json").write_text(FORMAT_1.read_text().replace(old, new))
        return load_results(tmp_path)

    def sizes(*parts):
        return [len(table.rows) for table in merge(parts)[0].tables()]

    stored, name = load_results(FORMAT_1), "IncentiveDesignVoluntary-v0"
    assert sizes(stored, results(row("bayes", 0.5, name, epsilon=0.2, horizon=4))) == [4]
    assert sizes(stored, variant("--env-arg horizon=4", "--env-arg=horizon=5")) == [3, 3]
    assert sizes(variant(name, "s.toml"), variant(name, "s.toml")) == [3]
    on_a_file = variant(name, "s.toml")
    (tmp_path / "results.json").write_text((tmp_path / "results.json").read_text().replace("0.65", "0.6"))
    assert sizes(on_a_file, load_results(tmp_path)) == [3, 3]
    assert sizes(stored, variant('"commands": [', '"commands": ["incentive-design benchmark", ')) == [3, 3]


MIXED = results(
    row("random", -500.0),
    row("break-even", None),
    row("ppo", 0.9, action="anchored"),
    row("ceiling", 0.99),
    row("runs/" + "$long$" * 30, 0.5),
    row("random", -2.0, "IncentiveDesignDemandResponse-v0"),
)


def test_the_terminal_gets_sorted_rows_within_120_columns_and_the_csv_every_metric():
    text = cells.terminal_text(MIXED)
    assert max(map(len, text.splitlines())) <= 120
    assert text.index("ceiling (a bound)") < text.index("ppo (anchored)") < text.index("$long$") < text.index("random")
    assert {name for name, metric in METRICS.items() if metric.title not in text} == {"tracking_error"}
    assert "not a policy" in text
    assert set(METRICS) < set(cells.records(MIXED)[0])


@pytest.mark.parametrize("narrow", [False, True])
def test_the_overview_marks_the_best_policy_and_never_the_ceiling(narrow):
    texts = overview(MIXED.tables(), narrow).axes[0].texts
    bold = [text.get_text() for text in texts if text.get_fontweight() == "bold"]
    assert bold == ["Default", "Demand\nresponse", "0.900", "−2.000"]
    assert {"0.990", "−500", "n/a", "tracking a\nreference"} < {text.get_text() for text in texts}


def test_a_recipe_whose_action_differs_by_scenario_is_labelled_for_each():
    both = results(row("ppo", 0.9, action="anchored"), row("ppo", 0.8, "IncentiveDesignDrift-v0", action="other"))
    page = publish.fill("<!-- table: scores policies=ppo --><!-- end of table -->", both.tables())
    assert "| `ppo` (anchored) | **0.900** |  |\n| `ppo` (other) |  | **0.800** |" in page


def test_a_page_gets_its_tables_between_the_markers(tmp_path):
    (tmp_path / "results.json").write_text(json.dumps(MIXED.to_dict()))
    start = 'Before\n<!-- table: scores policies="ceiling ppo break-even random" -->\n'
    middle = "<!-- end of table -->\n<!-- table: differences policies=ppo scenarios=Default -->\n"
    end = "<!-- end of table -->\nAfter\n"
    (page := tmp_path / "page.md").write_text(f"{start}old\n{middle}{end}", "utf-8")
    for _ in range(2):
        publish.main([str(tmp_path), str(page)])
        assert page.read_text("utf-8") == (
            f"{start}\n| Policy | Default | Demand response |\n|---|---|---|\n"
            "| `ceiling` (a bound) | *0.990* |  |\n"
            "| `ppo` (anchored) | **0.900** |  |\n"
            "| `break-even` | n/a |  |\n"
            f"| `random` | −500.000 | **−2.000** |\n\n{middle}\n"
            "| Minus the paper's | Default |\n|---|---|\n"
            f"| `ppo` (anchored) | +0.900 [0.890, 0.920] |\n\n{end}"
        )
    with pytest.raises(ValueError, match="after each one"):
        publish.fill(f"{start}Prose that must not be lost.\n{start}{end}", MIXED.tables())

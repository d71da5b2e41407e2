import csv
import json
import os
import signal
import sys
import textwrap
import threading
import time
from html.parser import HTMLParser
from pathlib import Path

import pytest

import baselines

SMALL = ["benchmark", "--env", "IncentiveDesign-v0", "--env-arg", "horizon=5", "--households", 6, "--json"]
TRAINING = ["--algo", "ppo", "--seeds", 2, "--steps", 400, "--set", "n_envs=20", "n_steps=10", "batch_size=100"]
PLAYERS = """
import os, pathlib, time
import baselines

def fixed(game):
    print("noise on standard output")
    return baselines.make_policy("estimate-and-design", game, probes=[(0, 0), (0.2, -0.1)])

def raises(game):
    raise RuntimeError("<script>alert(1)</script>")

def dies(game):
    os._exit(3)

def hangs_once(game):
    marker = pathlib.Path(os.environ.get("MARKER", os.devnull))
    if not marker.exists():
        marker.write_text(str(os.getpid()))
        time.sleep(120)
    return fixed(game)
"""


@pytest.fixture
def players(cli, monkeypatch):
    Path("players.py").write_text(textwrap.dedent(PLAYERS))
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("players", None)


def outcomes(data):
    return [{key: value for key, value in row.items() if "seconds" not in key} for row in data["rows"]]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_sweep_with_failing_policies_keeps_the_rest_and_a_rerun_skips_it(cli, players):
    command = [
        *SMALL,
        "--policy",
        "break-even",
        "players:fixed",
        "players:raises",
        "players:dies",
        "--sweep",
        "voluntary=false,true",
        "--workers",
        1,
    ]
    first = cli(*command)
    rows = {(row["policy"], row["sweep"]["voluntary"]): row for row in first.data["rows"]}
    assert first.status == 1
    assert [rows["break-even", v]["status"] for v in (False, True)] == ["ok", "n/a"]
    assert "exit code 3" in rows["players:dies", True]["note"]
    ours, paper = (
        baselines.evaluate(name, households=6, horizon=5).score for name in ("break-even", "estimate-and-design")
    )
    assert rows["break-even", False]["metrics"]["score"]["value"] == pytest.approx(ours)
    assert rows["break-even", False]["metrics"]["score_minus_paper"]["value"] == pytest.approx(ours - paper)

    assert json.loads(Path("results/results.json").read_text()) == first.data
    with Path("results/results.csv").open(encoding="utf-8") as file:
        assert float(list(csv.DictReader(file))[1]["score"]) == pytest.approx(ours)
    page = Page("results/report.html")
    assert (page.tags.count("script"), page.tags.count("img")) == (0, 3)
    assert "<script>alert(1)</script>" in page.text
    assert all(link.startswith(("data:", "#")) for link in page.links)

    working = [word for word in command if word not in ("players:raises", "players:dies")]
    assert "0 of 6 jobs to run" in cli(*working).err
    with Path("players.py").open("a") as file:
        file.write("# edited")
    assert "2 of 6 jobs to run" in cli(*working).err


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_a_cluster_that_loses_a_worker_gives_the_local_results(cli, players, tmp_path):
    distributed = pytest.importorskip("distributed")
    command = [*SMALL, "--policy", "players:hangs_once", *TRAINING]
    local = cli(*command, "--output", "local", "--workers", 1).data
    assert [(row["status"], row["training_seeds"]) for row in local["rows"]] == [("ok", 0), ("ok", 0), ("ok", 2)]

    marker, elsewhere, killed = tmp_path / "busy", tmp_path / "elsewhere", []

    def kill_the_busy_worker():
        while not (marker.exists() and marker.read_text()):
            time.sleep(0.05)
        os.kill(int(marker.read_text()), signal.SIGKILL)
        killed.append(True)

    # The workers start in another folder, where the user's module cannot be imported.
    elsewhere.mkdir()
    os.chdir(elsewhere)
    sys.path.remove(str(tmp_path))
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, env={"MARKER": str(marker)}, **options) as cluster:
        os.chdir(tmp_path)
        threading.Thread(target=kill_the_busy_worker, daemon=True).start()
        remote = cli(*command, "--output", "remote", "--scheduler", cluster.scheduler_address).data
    assert killed
    assert outcomes(remote) == outcomes(local)

    saved = sorted(Path("remote/runs").iterdir())
    scores = [baselines.evaluate(run, households=6, horizon=5).score for run in saved]
    assert sum(scores) / 2 == pytest.approx(local["rows"][2]["metrics"]["score"]["value"])
    by_folder = cli(*SMALL, "--policy", saved[0], "--output", "remote", "--workers", 1).data["rows"][1]
    assert (by_folder["action"], by_folder["metrics"]["score"]["value"]) == ("anchored", pytest.approx(scores[0]))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--policy", "bays"], "Did you mean 'bayes'"),
        (["--policy", "nowhere:make"], "Cannot import"),
        (["--policy", "runs/none"], "not a training run"),
        (["--sweep", "epsilon=0,-1"], "epsilon must be"),
        (["--steps", 100], "--algo"),
        (["--algo", "ppo", "--set", "gama=0.5"], "Did you mean 'gamma'"),
    ],
)
def test_a_mistake_is_refused_before_any_job(flags, message, cli):
    result = cli(*SMALL, *flags)
    assert (result.status, list(Path().iterdir())) == (2, [])
    assert message in result.err

import csv
import json
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from html.parser import HTMLParser
from pathlib import Path

import pytest

import baselines
from baselines.benchmark import cluster as dask_runner
from baselines.evaluation.ceiling import ceiling
from stackelberg_env.scenarios.loading import load_scenario

SMALL = ["benchmark", "--env", "IncentiveDesign-v0", "--env-arg", "horizon=5", "--households", 6, "--json"]
TRAINING = ["--algo", "ppo", "--seeds", 2, "--steps", 400, "--set", "n_envs=20", "n_steps=10", "batch_size=100"]
ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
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
        self.links += [value for name, value in attributes if name in ("src", "srcset", "href")]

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
    assert (page.tags.count("script"), page.tags.count("img")) == (0, 4)
    assert "<script>alert(1)</script>" in page.text
    assert all(link.startswith(("data:", "#")) for link in page.links)

    working = [word for word in command if word not in ("players:raises", "players:dies")]
    assert "0 of 6 jobs to run" in cli(*working).err
    with Path("players.py").open("a") as file:
        file.write("# edited")
    assert "2 of 6 jobs to run" in cli(*working).err


def test_the_ceiling_is_a_row_with_only_the_metrics_of_a_bound(cli):
    row = cli(*SMALL, "--policy", "ceiling", "--first-seed", 5, "--workers", 1).data["rows"][1]
    sums = ceiling(load_scenario(horizon=5), 5, 6)
    assert {name for name, found in row["metrics"].items() if found} == {"score", "regret", "score_minus_paper"}
    assert row["metrics"]["score"]["value"] == pytest.approx(sums["gain"].sum() / sums["oracle_gain"].sum())
    assert "a bound and not a policy" in Page("results/report.html").text


def test_no_score_outlives_what_it_came_from(cli, players, monkeypatch):
    Path("probe.txt").write_text("0.2")
    Path("helper.py").write_text("SLOPE = -0.1")
    Path("players.py").write_text(
        "import baselines, helper\n"
        "PROBES = [(0, 0), (float(open('probe.txt').read()), helper.SLOPE)]\n"
        "def make(game): return baselines.make_policy('estimate-and-design', game, probes=PROBES)\n"
    )
    with_options = "estimate-and-design(probes=[[0, 0], [0.3, -0.2]])"
    command = [*SMALL, "--first-seed", 77, "--workers", 1, "--policy", "players:make", with_options]
    first = cli(*command).data
    Path("probe.txt").write_text("0.3")
    written = Path("helper.py").stat().st_mtime_ns
    Path("helper.py").write_text("SLOPE = -0.2")
    os.utime("helper.py", ns=(written, written))  # As for an edit within the second, which bytecode misses.
    second = cli(*command)
    assert "1 of 3 jobs to run" in second.err
    expected = baselines.evaluate(with_options, households=6, seed=77, horizon=5).score
    scores = [row["metrics"]["score"]["value"] for row in (first["rows"][1], *second.data["rows"][1:])]
    assert scores[0] != scores[1] == scores[2] == pytest.approx(expected)
    assert second.data["first_seed"] == 77

    def interrupted(jobs, workers):
        raise KeyboardInterrupt
        yield

    monkeypatch.setattr("baselines.cli.benchmark.run_locally", interrupted)
    assert "0 of 3 jobs" in cli(*command).err
    assert "3 of 3 jobs" in cli(*command, "--first-seed", 78).err
    assert "3 of 3 jobs" in cli(*command, "--rerun").err
    assert "3 of 3 jobs" in cli(*command).err


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_a_factory_in_main_runs_and_sigterm_ends_its_worker(cli, monkeypatch):
    monkeypatch.setenv("MARKER", "busy")
    words = [*map(str, SMALL), "--workers", "1", "--policy", "__main__:fixed", "__main__:hangs_once"]
    script = f"{PLAYERS}\nfrom baselines.cli import main\nraise SystemExit(main({words}))"
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True) as process:
        while not (Path("busy").exists() and Path("busy").read_text()) and process.poll() is None:
            time.sleep(0.05)
        process.terminate()
        assert "Finished jobs are kept" in process.communicate()[1]
    assert process.returncode == 143
    assert [json.loads(path.read_text())["status"] for path in Path("results/jobs").iterdir()] == ["ok", "ok"]
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("busy").read_text()), 0)


def test_a_cluster_whose_last_worker_dies_with_a_result_gives_up(cli, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(dask_runner, "_SECONDS_FOR_A_WORKER", 0.2)
    monkeypatch.setattr(dask_runner, "_SECONDS_TO_FETCH", 0.2)
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **ON_LOOPBACK) as cluster:
        fetch = distributed.Future.result

        def die_and_fetch(future, **options):
            cluster.sync(cluster.workers[0].close)
            return fetch(future, **options)

        monkeypatch.setattr(distributed.Future, "result", die_and_fetch)
        result = cli(*SMALL, "--scheduler", cluster.scheduler_address)
    assert (result.status, "has no workers" in result.err) == (2, True)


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
    options = {"env": {"MARKER": str(marker)}} | ON_LOOPBACK
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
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
        (["--policy", "bayes(particle=64)"], "Did you mean 'particles'"),
        (["--policy", "bayes(particles=1)"], "particles must be"),
        (["--policy", "bays(particles=64)"], "Did you mean 'bayes'"),
        (["--policy", "bayes(64)"], "Name each option once"),
        (["--policy", "bayes(particles=64"], "Name each option once"),
        (["--first-seed", -1], "--first-seed must be"),
        (["--algo", "ppo", "--first-seed", 2**40 - 3], "trains on those households"),
        (["--algo", "ppo", "--set", "gama=0.5"], "Did you mean 'gamma'"),
    ],
)
def test_a_mistake_is_refused_before_any_job(flags, message, cli):
    result = cli(*SMALL, *flags)
    assert (result.status, list(Path().iterdir())) == (2, [])
    assert message in result.err

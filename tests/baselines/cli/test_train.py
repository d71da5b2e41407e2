import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from baselines.rl.run import Run

TINY = [
    "--steps",
    400,
    "--set",
    "n_envs=20",
    "n_steps=10",
    "batch_size=100",
    "--env-arg",
    "horizon=5",
    "--households",
    4,
]


def test_it_saves_a_run_and_compares_it(cli):
    data = cli("train", *TINY, "--json").data
    assert [row["policy"] for row in data["results"]] == ["ppo (anchored)", "estimate-and-design", "no-incentive"]
    files = {"run.json", "checkpoint.npz", "curve.csv", "learning_curve.png", "regret.png", "tensorboard"}
    assert {path.name for path in Path("runs/ppo").iterdir()} == files
    assert list(Path("runs/ppo/tensorboard").glob("events.*"))
    again = cli("train", *TINY, "--env-arg", "beta=1")
    assert "runs/ppo-2" in again.out
    assert again.out.splitlines()[2].split()[2] == "n/a"


def test_a_run_is_never_overwritten_unasked(cli):
    cli("train", *TINY, "--output", "run")
    before = Path("run/checkpoint.npz").read_bytes()
    for flags, message in [
        (["--seed", 1], "--resume"),
        (["--seed", 1, "--resume"], "another seed"),
        (["--algo", "ppo-raw", "--resume"], "another action"),
        (["--overwrite", "--set", "n_epoch=3"], "Did you mean 'n_epochs'"),
        (["--overwrite", "--set", "clip_range=wide"], "clip_range"),
    ]:
        refused = cli("train", *TINY, "--output", "run", *flags)
        assert (refused.status, refused.out) == (2, "")
        assert message in refused.err
    assert Path("run/checkpoint.npz").read_bytes() == before
    Path("run/notes.txt").write_text("mine")
    assert cli("train", *TINY, "--output", "run", "--seed", 1, "--overwrite").status == 0
    assert (Run(Path("run")).settings().seed, Path("run/notes.txt").read_text()) == (1, "mine")


@pytest.mark.parametrize(
    "flags",
    [
        ["--algo", "pop"],
        ["--env", "missing.toml"],
        ["--steps", 0],
        ["--seed", -1],
        ["--resume"],
        ["--env-arg", "epsilon=-1"],
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(flags, cli):
    result = cli("train", *flags)
    assert (result.status, len(result.err.splitlines()), list(Path().iterdir())) == (2, 1, [])


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_train_py_resumes_after_a_signal(how, cli):
    script = Path(__file__).resolve().parents[3] / "train.py"
    command = [sys.executable, script, *map(str, TINY), "--steps", "40000", "--output", "run"]
    curve = Path("run/curve.csv")
    default_handler = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=default_handler) as process:
        while not (curve.exists() and curve.read_text().count("\n") > 2) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(getattr(signal, how))
        errors = process.communicate()[1]
    assert "Traceback" not in errors
    assert how == "SIGKILL" or "--resume --output run" in errors
    before = Run(Path("run")).checkpoint()
    assert 0 < before.steps < 40_000
    assert cli("train", "--resume", "--output", "run", "--steps", before.steps + 200, "--households", 4).status == 0
    assert Run(Path("run")).checkpoint().curve[:, 0].tolist() == [*before.curve[:, 0], before.steps + 200]

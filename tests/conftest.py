import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from baselines.cli import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run ``incentive-design`` in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(
            status=status, out=out, err=err, data=json.loads(out) if out and "--json" in words else None
        )

    return run


@pytest.fixture
def real_data():
    """The folder of public data sets, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not beside the checkout")
    return folder

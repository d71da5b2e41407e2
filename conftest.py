"""Set-up for the tests and the doctests. It runs before Numba and torch are imported."""

import atexit
import gc
import os
import shutil
import tempfile

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("SDL_VIDEODRIVER", "dummy")

# A fresh cache, shared with every process that the tests start, so that no stale machine code can pass them.
if "NUMBA_CACHE_DIR" not in os.environ:
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="numba-")
    atexit.register(shutil.rmtree, os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)

LONGEST_FIRST = ("test_benchmark", "test_ceiling", "test_run_and_reproduce", "test_training", "test_docs")


def pytest_configure(config):
    config.option.loadscopereorder = False  # Or xdist would start with the files that have the most tests.
    gc.set_threshold(50_000)  # Imports and Numba's compiler make millions of objects, and little garbage.


def pytest_collection_modifyitems(items):
    """So that no worker is left with a long file at the end."""
    places = {name: place for place, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))
    gc.freeze()

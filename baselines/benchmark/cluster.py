"""Running jobs on an existing Dask cluster."""

import time
from collections.abc import Generator, Sequence
from typing import Any

from baselines.benchmark.jobs import FAILED, Job, Outcome, run_job

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 60


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome as it finishes.

    When a worker dies, the scheduler gives its jobs to another. A job is a pure function of its settings,
    so the result is the same.
    """
    try:
        import distributed
    except ImportError:
        raise ValueError('--scheduler needs Dask. In the project\'s folder, run: pip install ".[dask]"') from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError):
        raise ConnectionError(
            f"No Dask scheduler answers at {address}. Give its address as tcp://HOST:PORT, or leave --scheduler out."
        ) from None
    with client:
        futures = {client.submit(run_job, job, pure=False): job for job in jobs}
        while futures:
            for future in _finished(client, list(futures), address):
                job, outcome = futures.pop(future), _outcome(future)
                future.release()  # Or the scheduler would compute it again if the worker that holds it died.
                yield job, outcome


def _finished(client: Any, futures: list[Any], address: str) -> list[Any]:
    """Wait for some futures to finish, for as long as there is a scheduler and a worker."""
    while not (done := [future for future in futures if future.done()]):
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise ConnectionError(f"The scheduler has no workers. Start one with: dask worker {address}") from None
        except Exception:  # Dask has several errors for a connection that is gone.
            break
        time.sleep(0.2)
    if not done or client.status != "running" or any(future.cancelled() for future in done):
        raise ConnectionError(f"Lost the scheduler at {address}. Run again: finished jobs are kept.")
    return done


def _outcome(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:  # The job killed several workers in turn, or one cannot import this package.
        return Outcome(FAILED, f"{type(error).__name__}: {error}")

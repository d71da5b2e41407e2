"""Running jobs on an existing Dask cluster."""

from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError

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
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise ConnectionError(f"The scheduler has no workers. Start one with: dask worker {address}") from None
        futures = {client.submit(run_job, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except (CancelledError, OSError):
                raise ConnectionError(f"Lost the scheduler at {address}. Run again: finished jobs are kept.") from None
            except Exception as error:  # The job killed several workers in turn, or one cannot import this package.
                outcome = Outcome(FAILED, f"{type(error).__name__}: {error}")
            yield futures[future], outcome

"""Compare policies over scenarios and seeds, with confidence intervals and an HTML report."""

import argparse
import contextlib
import json
import os
from pathlib import Path
from typing import Any

from baselines.benchmark import cells
from baselines.benchmark.cluster import connect
from baselines.benchmark.jobs import FAILED, OK
from baselines.benchmark.local import run_locally
from baselines.benchmark.plan import DEFAULT_POLICIES, SCENARIOS, Entry, longest_first, plan
from baselines.benchmark.results import RESULTS_FILE, Results, load_results, merge, summarise
from baselines.benchmark.software import current_software, digest
from baselines.benchmark.store import Store
from baselines.cli import arguments
from baselines.cli.output import Reply, progress_bar, write_csv
from baselines.evaluation import seeds
from baselines.rl.recipe import RECIPES
from stackelberg_env.io import checks
from stackelberg_env.io.files import claim, write_text
from stackelberg_env.io.terminal import printable


def configure(parser: argparse.ArgumentParser) -> None:
    many: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    parser.add_argument(
        "--env", **many, type=arguments.env_source, help=f"each {arguments.ENV_HELP} (default: all benchmark ids)"
    )
    parser.add_argument(
        "--policy",
        **many,
        help="built-in names, with options as in 'bayes(particles=64)', folders of runs, module:factory, or ceiling "
        "(default: all built-in, and the ceiling)",
    )
    parser.add_argument("--algo", **many, help=f"algorithms to train: {', '.join(RECIPES)}")
    parser.add_argument("--seeds", type=int, default=3, help="how many agents to train of each algorithm (default: 3)")
    parser.add_argument("--steps", type=int, help="training steps (default: the recipe's)")
    arguments.add_assignments(parser, "--set", "a key of the recipes, such as learning_rate=1e-3")
    arguments.add_env_arguments(parser)
    parser.add_argument(
        "--sweep", **many, type=arguments.sweep, metavar="KEY=A,B", help="vary an argument of the environment"
    )
    parser.add_argument("--households", type=int, default=1000, help="held-out households per scenario (default: 1000)")
    parser.add_argument(
        "--first-seed", type=int, metavar="SEED", help="the first household's, for a private evaluation (default: 10^9)"
    )
    parser.add_argument("--rerun", action="store_true", help="train and evaluate again, whatever is kept")
    parser.add_argument("--output", type=Path, help="the folder for results and finished jobs (default: results)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, help="local processes (default: one per core, at most 8)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    where.add_argument(
        "--show",
        **many,
        type=Path,
        metavar="RESULTS",
        help="run nothing: print stored results, and merge them into --output if given",
    )


def run(options: argparse.Namespace) -> Reply:
    folder = options.output or (None if options.show else Path("results"))
    with claim(folder) if folder else contextlib.nullcontext():
        return _run(options, folder)


def _run(options: argparse.Namespace, folder: Path | None) -> Reply:
    if folder and (folder / RESULTS_FILE).exists():
        load_results(folder)  # Refuses to replace a file that is not a result of this or an earlier release.
    results = _shown(options) if options.show else _execute(_plan(options), folder or Path(), options)
    if folder:
        _write(results, folder)
    where = f"\n\nWrote results.json, results.csv and report.html in {folder}." if folder else ""
    failed = any(row.status == FAILED for row in results.rows)
    return Reply(results.to_dict(), lambda: cells.terminal_text(results) + where, int(failed))


def _shown(options: argparse.Namespace) -> Results:
    if options.rerun or options.first_seed is not None:
        raise ValueError("--show runs nothing, so --rerun and --first-seed do not apply. Leave them out.")
    results, replaced = merge([load_results(path) for path in options.show])
    for row in replaced:
        print(
            printable(
                f"{row.policy} has several results on {' '.join([row.scenario, *row.changes])}. The last is kept."
            )
        )
    return results


def _plan(options: argparse.Namespace) -> list[Entry]:
    checks.known_keys("algorithm", options.algo, RECIPES)
    varied = [key for key, _ in options.sweep]
    if twice := [key for key in varied if varied.count(key) > 1 or key in dict(options.env_arg)]:
        raise ValueError(f"{twice[0]} is given twice. List all its values in one flag, as in --sweep epsilon=0,0.1.")
    households = checks.whole_number("--households", options.households, 1, seeds.MAX_HOUSEHOLDS)
    first_seed = seeds.HELD_OUT if options.first_seed is None else options.first_seed
    entries = plan(
        options.env or SCENARIOS,
        [*options.policy, *options.algo] or DEFAULT_POLICIES,
        households=households,
        first_seed=checks.whole_number("--first-seed", first_seed, 0, 2**63 - 1 - households),
        training_seeds=checks.whole_number("--seeds", options.seeds, 1, 1000),
        settings=dict(options.env_arg),
        sweeps=dict(options.sweep),
        overrides=arguments.recipe_overrides(options),
        remote=bool(options.scheduler),
    )
    if options.set:
        from baselines.rl.models import make_model  # Loads torch.

        for training in {entry.policy: entry.jobs[0].training for entry in entries}.values():
            if training:
                make_model(training)  # Refuses a bad setting once, and not in every job.
    return entries


def _execute(entries: list[Entry], folder: Path, options: argparse.Namespace) -> Results:
    workers = min(os.cpu_count() or 1, 8) if options.workers is None else options.workers
    checks.whole_number("--workers", workers, 1, 1024)
    jobs = {job.key: job for entry in entries for job in entry.jobs}
    with connect(options.scheduler) if options.scheduler else contextlib.nullcontext() as cluster:
        store = Store(folder, cluster.software() if cluster else current_software())
        if options.rerun:
            store.forget(jobs.values())
        outcomes = {key: kept for key, job in jobs.items() if (kept := store.outcome(job))}
        pending = longest_first(store.with_agent(job) for key, job in jobs.items() if key not in outcomes)
        print(f"{len(pending)} of {len(jobs)} jobs to run; {len(outcomes)} are finished already.")
        if agents := sum(bool(job.training and job.run_files) for job in pending):
            print(f"{agents} of them evaluate an agent that is trained already.")
        if pending:
            runner = cluster.run(pending) if cluster else run_locally(pending, workers)
            try:
                with contextlib.closing(runner), progress_bar(len(pending), "Jobs", " jobs") as bar:
                    for job, outcome in runner:
                        store.keep(job, outcome)
                        outcomes[job.key] = outcome
                        bar.update()
            except KeyboardInterrupt:
                command = "the command without --rerun" if options.rerun else "the same command"
                raise KeyboardInterrupt(f"Finished jobs are kept. Run {command} to go on.") from None
    for name in {job.policy for key, job in jobs.items() if outcomes[key].reads is None and outcomes[key].status == OK}:
        print(f"What {name} reads cannot be known, so it will be run again each time.")
    return summarise(entries, outcomes, options.command_line)


def _write(results: Results, folder: Path) -> None:
    from baselines.benchmark.report import render_report  # Loads matplotlib.

    path = folder / RESULTS_FILE
    if path.exists() and (old := json.loads(path.read_bytes()))["version"] == 1:  # The new one may lack its rows.
        write_text(folder / f"results-format-1-{digest(old)[:8]}.json", path.read_text("utf-8"))
    write_text(path, json.dumps(results.to_dict(), allow_nan=False) + "\n")
    write_csv(folder / "results.csv", cells.records(results))
    write_text(folder / "report.html", render_report(results))

"""The ``incentive-design`` command. Each subcommand is a module with ``configure`` and ``run``."""

import argparse
import contextlib
import importlib
import json
import os
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from importlib import metadata

_COMMANDS = ("train", "benchmark", "run", "reproduce", "calibrate", "recommend", "speed")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return its exit status: 0, or 1 for a failed check, or 2 for bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    options = _parser().parse_args(words)
    options.command_line = shlex.join(["incentive-design", *words])
    try:
        with (
            _sigterm_interrupts() as received,
            contextlib.redirect_stdout(sys.stderr),
        ):  # Standard output is the result's.
            reply = options.run(options)
    except (ValueError, OSError, MemoryError) as error:
        print(f"incentive-design {options.command}: error: {_explain(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print(f"\nInterrupted. {interrupt}", file=sys.stderr)
        return 143 if received else 130
    _print(json.dumps(reply.data, indent=2, allow_nan=False) if options.json else reply.text())
    return reply.status


@contextlib.contextmanager
def _sigterm_interrupts() -> Iterator[list[int]]:
    """Let SIGTERM, as a batch system sends it, clean up as Ctrl-C does. Yields the signals that came."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    ours = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, interrupt)
    try:
        yield received
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="incentive-design", description="Incentive design from noisy meter data.")
    parser.add_argument("--version", action="version", version=metadata.version("stackelberg-env"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in _COMMANDS:
        module = importlib.import_module(f"baselines.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.configure(command)
        command.add_argument("--json", action="store_true", help="print only the result, as JSON")
        command.set_defaults(run=module.run)
    return parser


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory. Try a smaller size."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path."
    return str(error)


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

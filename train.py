"""Train an agent and compare it with the paper's policy: the same as ``incentive-design train``."""

import sys

from baselines.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))

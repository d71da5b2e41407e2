"""Three ranges of environment seeds that never meet. Household i of a batch has seed start + i."""

HELD_OUT = 1_000_000_000
"""For published results only."""
TUNING = 2_000_000_000
"""For learning curves, and for choosing hyperparameters."""
MAX_HOUSEHOLDS = 1_000_000
MAX_TRAINING_SEED = 2**23 - 1
MAX_TRAINING_STEPS = 2**39


def training_seed(seed: int, steps_done: int) -> int:
    """The first environment seed of a training run. A resumed run goes on to new households."""
    return (seed + 1) * 2**40 + steps_done

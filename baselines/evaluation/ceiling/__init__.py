"""An upper bound on what any policy can expect. docs/ceiling.md gives the method."""

from baselines.evaluation.ceiling.total import ceiling

__all__ = ["ceiling"]

"""The players of ``IncentiveDesign-v0``, and how they are compared."""

from typing import TYPE_CHECKING, Any

from baselines.benchmark.evaluation import Evaluation, evaluate
from baselines.policies.base import NotApplicableError, Policy
from baselines.policies.paper.design import design_incentive
from baselines.policies.paper.estimation import estimate_satisfaction
from baselines.registry import load_policy, make_policy

if TYPE_CHECKING:
    from baselines.rl.vec_env import SB3VecEnv, make_vec_env

__all__ = [
    "Evaluation",
    "NotApplicableError",
    "Policy",
    "SB3VecEnv",
    "design_incentive",
    "estimate_satisfaction",
    "evaluate",
    "load_policy",
    "make_policy",
    "make_vec_env",
]


def __getattr__(name: str) -> Any:
    if name in ("SB3VecEnv", "make_vec_env"):  # These load torch, so they are imported on first use.
        from baselines.rl import vec_env

        return getattr(vec_env, name)
    raise AttributeError(f"module 'baselines' has no attribute {name!r}")

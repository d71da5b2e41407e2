"""The players of ``IncentiveDesign-v0``, and how they are compared."""

from baselines.benchmark.evaluation import Evaluation, evaluate
from baselines.policies.base import NotApplicableError, Policy
from baselines.policies.paper.design import design_incentive
from baselines.policies.paper.estimation import estimate_satisfaction
from baselines.registry import load_policy, make_policy

__all__ = [
    "Evaluation",
    "NotApplicableError",
    "Policy",
    "design_incentive",
    "estimate_satisfaction",
    "evaluate",
    "load_policy",
    "make_policy",
]

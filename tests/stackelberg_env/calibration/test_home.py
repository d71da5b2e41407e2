"""What real weekly variation costs a leader who cannot see each week's shock."""

import numpy as np
import pytest

from baselines import make_policy
from baselines.evaluation import seeds
from baselines.evaluation.rollout import rollout
from stackelberg_env.model.batch import outcomes
from stackelberg_env.model.curve import make_curves
from stackelberg_env.scenarios.loading import load_scenario


def best_constant_score(energy_cost, shift_demand=False):
    """Of the contracts with ξ₁ = energy_cost/β − p, the best for each household and appliance, with hindsight."""
    scenario = load_scenario("IncentiveDesignHome-v0", energy_cost=energy_cost)
    periods = [
        move.period for move in rollout(make_policy("no-incentive", scenario.game), scenario, seeds.HELD_OUT, 100)
    ]
    curves, natural = (np.array([getattr(p, name)[:, :4] for p in periods]) for name in ("curves", "natural_usage"))
    if shift_demand:  # The same weekly usage, but with the slope of demand fixed.
        bend = np.broadcast_to(0.25 / 0.3 / (2 * natural.mean(axis=0)), natural.shape)
        curves = make_curves(np.stack([0.25 + 2 * bend * natural, -bend], axis=-1))
    rules, xi1 = periods[0].rules[:4], energy_cost / 0.75 - 0.25

    def gains(level):
        return outcomes(curves, rules, 0.0, np.stack(np.broadcast_arrays(xi1, -xi1 / level), axis=-1))["gain"].sum(
            axis=0
        )

    best = np.max([gains(share * natural.mean(axis=0)) for share in np.linspace(0.2, 1.2, 51)], axis=0)
    desired = np.maximum(natural + xi1 / (2 * curves["quadratic"]), 1e-9)
    return best.sum() / gains(desired).sum()


@pytest.mark.parametrize(
    ("energy_cost", "shift_demand", "score"), [(0.25, False, -4.5), (0.5, False, 0.73), (0.5, True, 0.25)]
)
def test_the_best_constant_break_even_contract(energy_cost, shift_demand, score):
    assert best_constant_score(energy_cost, shift_demand) == pytest.approx(score, rel=0.02)

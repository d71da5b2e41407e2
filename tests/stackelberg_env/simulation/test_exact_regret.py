"""Random small games against cvxpy, which solves the whole episode at once and knows nothing of shadow prices."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from stackelberg_env.scenarios.loading import load_scenario
from tests.playing import Q, episode, started

NEW_IDS = [f"IncentiveDesign{name}-v0" for name in ("Crosstalk", "Rebound", "Feeder")]
MECHANISMS = [names for size in range(4) for names in itertools.combinations(("day", "rebound", "feeder"), size)]


def random_game(rng, mechanisms):
    n, length, rebounds = int(rng.integers(2, 5)), int(rng.integers(1, 5)), "rebound" in mechanisms
    voluntary = rebounds or bool(rng.integers(2))
    tables = {
        "day": {"usage": rng.uniform(0.6, 1.2, length), "energy_cost": rng.uniform(0, 1, length), "weather": 0.1},
        "rebound": {"share": [0, 1], "persistence": rng.uniform(0, 0.8)},
        "feeder": {"capacity": rng.uniform(0.5, 0.9), "overload_cost": 10 ** rng.uniform(-0.5, 1.5)},
    }
    return load_scenario(
        n_devices=n,
        horizon=int(rng.integers(1, 9)),
        voluntary=voluntary,
        beta=rng.uniform(0.1, 1.2, n) * (not voluntary or rng.random() < 0.7),
        price=rng.uniform(0.8, 1.2, n),
        energy_cost=rng.uniform(0, 0.6, n),
        tracking_weight=0 if rebounds else rng.choice([0, 0.3]),
        reference={"baseline": [0.7, 1.1], "factor": [0.7, 1.1]},
        max_payment=rng.choice([0.02, 100]),
        max_usage=20 if rebounds else rng.choice([3, 20]),
        incentivized=[True, *(rng.random(n - 1) < 0.8)],
        coefficient_bounds=(1e4, 1e4),
        population={"kind": "appliance", "elasticity": [-0.4, -0.1], "natural_usage": [1.5, 4]},
        variation={"volatility": rng.choice([0, 0.1]), "persistence": 0.5, "season": rng.choice([0, 0.1])},
        meter={"leak": [0, rng.choice([0, 0.3])]},
        **{name: tables[name] for name in mechanisms},
    )


def best_gain(scenario, periods, shares):
    game = scenario.game

    def total_utility(usages, paying):
        total, owed = 0, np.zeros(game.n_devices)
        for t, (period, y) in enumerate(zip(periods, usages, strict=True)):
            a, b, natural = period.curves["linear"][0], period.curves["quadratic"][0], period.natural_usage[0]

            def f(z, a=a, b=b):
                return cp.multiply(a, z) - cp.multiply(-b, cp.square(z))

            outside = f(natural).value - game.price * natural if game.voluntary else 0
            paid = cp.pos(outside - f(y - owed) + cp.multiply(game.price, y - owed)) if paying else 0 * natural
            cost = game.energy_cost + (game.day.energy_cost[t % len(game.day.usage)] if game.day else 0)
            total += game.beta @ f(y - owed) - cost @ y - game.tracking_weight @ cp.square(y - period.reference[0])
            total -= cp.sum(paid + 2 * cp.pos(paid - game.max_payment))
            if game.feeder:
                capacity = period.seen.capacity[0]
                total -= game.feeder.overload_cost * cp.square(cp.pos(cp.sum(y) - capacity)) / capacity
            if game.rebound:
                rho = game.rebound.persistence
                owed = rho * owed + cp.multiply(shares * (1 - rho), natural + owed - y)
        return total

    natural = np.array([period.natural_usage[0] for period in periods])
    y, fixed = cp.Variable(natural.shape), ~game.incentivized
    constraints = [y >= 0, y <= np.broadcast_to(game.max_usage, y.shape), cp.multiply(y - natural, fixed[None]) == 0]
    best = cp.Problem(cp.Maximize(total_utility([y[t] for t in range(len(natural))], True)), constraints)
    return best.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9) - total_utility(natural, False).value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:Objective contains too many")
@pytest.mark.parametrize("mechanisms", MECHANISMS, ids="+".join)
def test_regrets_add_up_to_the_optimum_less_the_gain(mechanisms):
    rng = np.random.default_rng(MECHANISMS.index(mechanisms))
    reached = possible = 0
    for seed in range(4):
        scenario = random_game(rng, mechanisms)
        idle, shares = episode(scenario, seed=seed)
        optimum, shape = best_gain(scenario, idle, shares[0]), (scenario.game.n_devices, 2)
        followed, _ = episode(scenario, lambda t, idle=idle: idle[t].oracle_coefficients, seed=seed)
        reached, possible = reached + sum(period.gain.item() for period in followed), possible + optimum
        wandered, _ = episode(scenario, lambda t, shape=shape: rng.normal((0.3, -0.1), (0.4, 0.1), shape), seed=seed)
        for periods in (idle, followed, wandered):
            regrets = [period.step.regret.item() for period in periods]
            assert min(regrets) >= 0
            assert sum(regrets) + sum(period.gain.item() for period in periods) == pytest.approx(optimum, rel=1e-6)
    assert reached > 0.999 * possible


def test_a_periods_regret_is_that_of_the_devices_at_their_prices_and_of_the_feeder():
    scenario, rng = load_scenario("IncentiveDesignFeeder-v0", horizon=48, beta=0.3), np.random.default_rng(0)
    for period in episode(scenario, lambda t: rng.normal((0.6, -0.25), 0.05, (10, 2)), households=5)[0]:
        bend, moved = -period.curves["quadratic"], period.step.usage - period.owed - period.natural_usage
        motive, price, capacity = period.worth_of_shedding - 0.3, period.shadow_price, period.seen.capacity
        devices = motive**2 / (4 * 1.3 * bend) + motive * moved + 0.3 * bend * moved**2 + period.step.payment
        excess = period.seen.aggregate - capacity
        gap = 5 * np.maximum(excess, 0) ** 2 / capacity - price * excess + price**2 * capacity / 20
        np.testing.assert_allclose(period.step.regret, devices.sum(axis=1) + gap, atol=1e-9)


def test_a_windfall_at_a_bound_is_set_against_later_regret():
    """Paid to use nothing, the device comes to owe more than it can use, and the excess is shed for free."""
    settings = {"household": [Q], "max_usage": 2.6, "voluntary": True, "beta": 0, "horizon": 30, "energy_cost": 0}
    settings |= {"rebound": {"share": 1}, "day": {"energy_cost": [0, 1, 0.5]}, "coefficient_bounds": (99, 99)}
    idle, _ = episode(load_scenario(**settings))
    played, _ = episode(load_scenario(**settings), lambda t: (20, -20) if t == 0 else 0.0)
    assert played[1].step.usage == 2.6
    assert played[1].step.regret == 0
    total = sum(period.step.regret + period.gain for period in played)
    assert total == pytest.approx(sum(period.step.regret for period in idle))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("env_id", NEW_IDS)
def test_no_bound_binds_on_the_oracles_path_and_its_contracts_reach_its_gain(env_id):
    scenario = load_scenario(env_id)
    idle, _ = episode(scenario, households=1000)
    usage = np.array([period.oracle_usage for period in idle])
    assert 0 < usage.min() < usage.max() < scenario.game.max_usage.min()
    # About one contract in 10,000 lies outside the coefficient bounds. That one asks for less, and the
    # later ones allow for what is then owed.
    simulator, gain = started(scenario, 1000), 0
    for period in idle:
        now = replace(period, oracle_owed=simulator.per_device("owed"))
        while (outside := (np.abs(now.oracle_coefficients) > scenario.game.coefficient_bounds).any(axis=-1)).any():
            now = replace(now, worth_of_shedding=now.worth_of_shedding * np.where(outside, 0.9, 1))
        gain += simulator.step(scenario.game.to_action(now.oracle_coefficients)).reward.sum()
    assert gain > 0.999 * sum(period.step.regret.sum() for period in idle)


@pytest.mark.parametrize("voluntary", [False, True])
def test_the_closed_form_agrees_with_the_general_oracle(voluntary):
    """A fixed household is served by the general oracle, and a drawn one by the closed form."""
    rng = np.random.default_rng(1)
    settings = {
        name: rng.choice(values, 400)
        for name, values in {
            "price": [0.5, 1, 2.2], "beta": [0, 0.75, 3], "energy_cost": [0, 1, 4], "tracking_weight": [0, 1],
            "reference": [0, 3, 12], "max_usage": [2, 10], "max_payment": [0, 0.05, 100],
        }.items()
    } | {"n_devices": 400, "horizon": 1, "voluntary": voluntary}  # fmt: skip
    (drawn,), _ = episode(load_scenario(**settings))
    (fixed,), _ = episode(load_scenario(household=[{"polynomial": f} for f in drawn.curves[0].tolist()], **settings))
    np.testing.assert_allclose(drawn.oracle_gain, fixed.oracle_gain, atol=1e-9)


def test_a_windfall_that_is_never_used_up_gives_a_warning():
    settings = {"household": [Q], "max_usage": 2.05, "voluntary": True, "beta": 0, "horizon": 24}
    scenario = load_scenario(**settings, rebound={"share": 1}, coefficient_bounds=(3, 3))
    with pytest.warns(RuntimeWarning, match="max_usage"):
        episode(scenario, lambda t: (2, -1.5))

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from baselines import make_policy
from baselines.evaluation.rollout import rollout
from stackelberg_env.calibration import calibrate
from stackelberg_env.model.batch import outcomes
from stackelberg_env.scenarios.loading import load_scenario
from tests.meter_data import fitted, home


def usage_under(scenario, xi1, households=300):
    env = gym.make_vec("IncentiveDesign-v0", households, scenario=scenario)
    env.reset(seed=0)
    action = env.game.to_action(np.broadcast_to([xi1, 0.0], (households, env.game.n_devices, 2)))
    return np.array([env.step(action)[4]["usage"] for _ in range(50)])


def test_the_scenario_has_the_mean_variation_and_persistence_of_the_data():
    rng, level = np.random.default_rng(0), np.zeros(3000)
    for t in range(1, len(level)):
        level[t] = 0.6 * level[t - 1] + 0.25 * rng.normal()
    heater = 4 * np.exp(level)
    data = pd.DataFrame(
        {"Date": pd.date_range("2015-01-01", periods=len(level)), "Mains": heater + 6, "Heater": heater}
    )
    result = calibrate(data, aggregate="Mains", unit="kWh", period="day", elasticity=-0.4, price=0.2)
    usage = usage_under(result.scenario, 0.0)
    simulated = usage[..., 0]
    assert usage.mean(axis=(0, 1)) == pytest.approx([heater.mean(), 6], rel=0.02)
    assert simulated.std() == pytest.approx(heater.std(), rel=0.08)
    assert np.corrcoef(simulated[1:].ravel(), simulated[:-1].ravel())[0, 1] == pytest.approx(0.6, abs=0.05)
    np.testing.assert_allclose(usage_under(result.scenario, -0.02)[..., 0] / simulated, 1 - 0.4 * 0.1)


@pytest.mark.parametrize(
    "economics",
    [
        {},
        {"energy_cost": 0.9},
        {"energy_cost": 0.1},
        {"energy_cost": 0, "elasticity": -1.5},
        {"energy_cost": 5},
        {"beta": 0},
    ],
)
def test_the_bounds_leave_the_oracles_gain_within_reach(economics):
    scenario = load_scenario(calibrate(home(), aggregate="Mains", unit="W", period="day", **economics).scenario)
    for move in rollout(make_policy("no-incentive", scenario.game), scenario, 0, 20):
        period, bounds = move.period, scenario.game.coefficient_bounds
        reached = outcomes(period.curves, period.rules, 0.0, np.clip(period.oracle_coefficients, -bounds, bounds))
        np.testing.assert_allclose(reached["gain"], period.oracle_gain, rtol=1e-4)


@pytest.mark.parametrize("period", ["day", "week", "month"])
def test_an_outage_does_not_count_as_low_usage(period):
    data = home(days=130).assign(Fridge=50.0)
    data.loc[1000:1500, ["Mains", "Fridge", "Café oven"]] = 0.0
    result = fitted(data, period=period)
    assert (result["fridge", "daily_kwh"], result["fridge", "variation"]) == pytest.approx((1.2, 0), abs=1e-9)


def test_the_zeros_of_a_coarse_register_are_no_outage():
    times = pd.date_range("2024-01-01", periods=5 * 1440, freq="min")
    kwh = np.cumsum(np.where(times.hour == 18, 0.03, 0.003))
    data = pd.DataFrame({"Time": times, "Mains": kwh.round(2) + 100, "Oven": (kwh / 2).round(2) + 100})
    assert fitted(data, unit="kWh")["oven", "daily_kwh"] == pytest.approx(kwh[-1] / 10, rel=0.01)


def test_files_are_homes_unless_they_are_parts_of_one():
    data = home(days=28)
    data.loc[14 * 48 :, ["Mains", "Fridge"]] *= 2
    parts = [data[: 14 * 48], data[14 * 48 :]]
    low, high = calibrate(parts, aggregate="Mains", unit="W").scenario["population"]["natural_usage"][0]
    assert high / low == pytest.approx(2, rel=0.05)
    assert fitted(parts, same_home=True) == pytest.approx(fitted(data))


@pytest.mark.parametrize("wide", [False, True])
def test_the_simulated_meter_has_the_bias_and_spread_of_the_disaggregator(wide):
    rng = np.random.default_rng(0)
    truth = rng.uniform(1, 2, 2000)
    nilm = pd.DataFrame(
        {
            "date": pd.date_range("2015-01-01", periods=2000),
            "true_kwh": truth,
            "estimated_kwh": truth * rng.normal(0.7, 0.1, 2000),
        }
    )
    nilm = (
        nilm.rename(columns=lambda c: c if c == "date" else f"fridge_{c}") if wide else nilm.assign(appliance="FRIDGE")
    )
    result = calibrate(home(), aggregate="Mains", unit="W", period="day", nilm=nilm)
    assert any("'Café oven'" in note and "exact" in note for note in result.report["notes"])
    env = gym.make_vec("IncentiveDesign-v0", 5000, scenario=result.scenario)
    env.reset(seed=0)
    observation, _, _, _, info = env.step(np.zeros((5000, 6)))
    ratio = env.game.decode(observation).usage[:, 0] / info["usage"][:, 0]
    assert (ratio.mean(), ratio.std()) == pytest.approx((0.7, 0.1), abs=0.008)


@pytest.mark.parametrize(
    ("name", "options", "daily_kwh"),
    [
        ("refit_house2_1min.csv.gz", {}, [9.941, 0.537, 1.342, 0.412, 0.059]),
        ("ukdale_house2_1min.csv.gz", {}, [7.295, 0.575, 0.992, 0.192, 0.155]),
        (
            "uci_raw_26days.txt",
            {"aggregate": "Global_active_power", "unit": "Wh", "units": {"Global_active_power": "kW"}},
            [41.09, 1.414, 2.925, 10.096],
        ),
    ],
)
def test_real_homes_match_their_known_values(name, options, daily_kwh, real_data):
    report = calibrate(real_data / name, **{"aggregate": "Aggregate", "unit": "W"} | options).report
    assert [found["daily_kwh"] for found in (report["aggregate"], *report["devices"].values())] == pytest.approx(
        daily_kwh, rel=0.01
    )


def test_the_home_scenario_is_what_the_real_data_gives(real_data):
    files = [real_data / f"{name}_house2_1min.csv.gz" for name in ("refit", "ukdale")]
    result = calibrate(files, aggregate="Aggregate", unit="W", nilm=real_data / "nilm_daily_truth_vs_estimate.csv")
    assert load_scenario(result.scenario) == load_scenario("IncentiveDesignHome-v0")


def test_a_real_disaggregators_bias_matches_its_known_value(real_data):
    nilm = {"nilm": real_data / "nilm_daily_truth_vs_estimate.csv", "nilm_house": "REFIT_House2"}
    data = (
        home()
        .assign(Kettle=10.0, Dishwasher=10.0, WashingMachine=10.0, Microwave=10.0)
        .drop(columns=["Fridge", "Café oven"])
    )
    bias = calibrate(data, aggregate="Mains", unit="W", **nilm).scenario["meter"]["bias"]
    assert bias[:4] == pytest.approx([1.27, 1.03, 0.68, 0.36], abs=0.006)

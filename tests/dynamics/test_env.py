"""The Gymnasium environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import edgesim
from edgesim.env import PlacementEnv
from edgesim.model.constraints import breaches_for_own_flows
from tests.support.problems import SCENARIOS


def city(**changes):
    return edgesim.load(SCENARIOS / "commute.toml", {"dynamics.slot": "2 h", **changes})


def brief_city(**changes):
    return city(**{"dynamics.duration": "30 min", "dynamics.slot": "10 min", **changes})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("simulate", [False, True])
def test_it_passes_gymnasiums_checker(simulate):
    made = gymnasium.make("edgesim/Placement-v0", scenario=brief_city(), simulate=simulate)
    check_env(made.unwrapped)
    assert made.reset()[0] in made.observation_space


def episode(env, policy):
    observation, _ = env.reset(seed=1)
    infos = []
    is_over = False
    while not is_over:
        observation, reward, _, is_over, info = env.step(policy(observation))
        infos.append(info | {"reward": reward})
    return infos


def test_a_policy_does_as_a_controller_what_it_did_in_the_environment():
    scenario = city()
    env = PlacementEnv(scenario, reward=lambda outcome: -outcome.migrations)
    weights = np.random.default_rng(1).normal(
        size=(*env.action_space.shape, *env.observation_space.shape)
    )

    def policy(observation):
        return 0.5 + weights @ observation / 10

    infos = episode(env, policy)
    results = edgesim.place(scenario, controller=env.controller(policy))
    assert results.schedule == tuple(info["plan"] for info in infos)
    assert not any(breaches_for_own_flows(scenario.problem, plan) for plan in results.schedule)
    dynamics = results.findings.dynamics
    assert -sum(info["reward"] for info in infos) == dynamics.migrations > 0
    assert [1 - info["outcome"].late for info in infos] == pytest.approx(
        [s.on_time for s in dynamics.slots]
    )
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())


def test_the_simulated_reward_feels_a_cold_start_and_else_is_the_models():
    def late(simulate, handover):
        scenario = brief_city(**{"dynamics.handover": handover, "dynamics.startup": "2 min"})
        env = PlacementEnv(scenario, simulate=simulate)
        rng = np.random.default_rng(1)
        infos = episode(env, lambda _: rng.random(env.action_space.shape).clip(0.2))
        return np.array([info["outcome"].late for info in infos])

    model = late(False, "cold")
    cold = late(True, "cold")
    assert cold[0] == pytest.approx(model[0], abs=0.005)
    assert (cold[1:] > model[1:] + 0.02).all()

"""A model as a Gymnasium environment. Run it to compare a proportional controller with a heater left off."""

from pathlib import Path

import gymnasium
import numpy as np

import hybridlang

INTERVAL = 900


class RoomEnvironment(gymnasium.Env):
    """The action is the heater's share of 4 kW, from -1 for off to 1 for full. The observation is the temperature."""

    def __init__(self):
        self.action_space = gymnasium.spaces.Box(-1, 1, (1,))
        self.observation_space = gymnasium.spaces.Box(-50, 100, (1,))
        self._room = hybridlang.load(Path(__file__).with_name("model.hyb")).stepper(seed=1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._room.reset(path=int(self.np_random.integers(2**40)))
        return np.float32([self._room.values()["T"]]), {}

    def step(self, action):
        before = self._room.values()["discomfort"]
        self._room.set(heat=2 + 2 * float(action[0]))
        values = self._room.advance(self._room.time + INTERVAL)
        return np.float32([values["T"]]), before - values["discomfort"], False, self._room.ended, {}


def episode(environment, policy):
    observation, _ = environment.reset(seed=0)
    total, over = 0.0, False
    while not over:
        observation, reward, _, over, _ = environment.step(policy(observation))
        total += reward
    return total


if __name__ == "__main__":
    room = RoomEnvironment()
    print(f"heater off:   {episode(room, lambda _: [-1]):.1f}")
    print(f"proportional: {episode(room, lambda seen: np.clip(20 - seen, -1, 1)):.1f}")

"""How large an error a substep may make in each state, and in each signal that a delay keeps.

The measure is the swing: how far it has moved in the last few substeps. So neither its unit, nor a
level under it, nor a peak long past has any say.
"""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Part, Scratch, State
from gridloop.blocks.kernels.lanes import clip, larger, where
from gridloop.checks import Array

ROUNDING = 1e-15  # of a value
BESIDE = 1e-22  # of the largest swing. Without it, a state that starts as t^6 allows no substep.
_PATH, _PATH_BESIDE = 2e-6, 1e-17
_SPENT = 1e-40  # of its own peak: a decay is followed no further


def _each(part: Any) -> int:
    return int(part.states + part.paths)


class Accuracy(Part):
    """The integrator fills `error`, `change` and `level`, states first, and each path's `shift`."""

    states: int
    paths: int
    tolerance: float  # of a state's swing
    resolution: Any

    swing = State(0, _each)
    peak = State(0, _each)  # of the swing
    noise = State(lambda p: p.resolution)  # the rounding that it has been found to carry
    stress = State(0, 1)  # the substeps that have failed of late
    drift = State(0, lambda p: p.paths)  # the sum of each path's late shifts
    shift = Scratch(lambda p: p.paths)
    error = Scratch(_each)
    change = Scratch(_each)
    level = Scratch(_each)
    culprit = Scratch(1)  # which has the largest error

    def allowed(self, i: int, change: Any, level: Any, largest: Any) -> Any:
        share = self.tolerance if i < self.states else _PATH
        floor = (BESIDE if i < self.states else _PATH_BESIDE) * largest + _SPENT * self.peak[i]
        return share * (self.swing[i] + change) + ROUNDING * level + self.noise[i] + floor + 1e-300

    def largest(self, rates: Array, dt: float) -> Any:
        largest = 0.0
        for i in range(len(self.swing)):
            largest = larger(largest, self.swing[i] + self.change[i])
        for i in range(self.states):
            largest = larger(largest, abs(dt * rates[i]))
        return largest

    def worst(self, largest: Any) -> Any:
        """In units of what is allowed. A NaN counts as infinite."""
        worst, culprit = 0.0, 0.0
        for i in range(len(self.error)):
            error = self.error[i] / self.allowed(i, self.change[i], self.level[i], largest)
            error = where(error == error, error, np.inf)
            culprit, worst = where(error > worst, i, culprit), larger(worst, error)
        self.culprit[0] = culprit
        return worst

    def remember(self, accepted: Any, fading: Any) -> None:
        for i in range(len(self.swing)):
            swing, j = fading * self.swing[i] + self.change[i], i - self.states
            if j >= 0:  # the samples of a path are less exact, so it needs a longer memory
                self.drift[j] = where(accepted, 0.99 * self.drift[j] + self.shift[j], self.drift[j])
                swing = larger(0.98 * self.swing[i], abs(self.drift[j]))
            swing = where(accepted, swing, self.swing[i])
            self.swing[i], self.peak[i] = swing, larger(self.peak[i], swing)
        self.stress[0] = larger(self.stress[0] - 0.1 * accepted, 0.0)

    def foresee(self, failed: Any, h: Any, move: Array, k: Array) -> None:
        """What is at rest has no swing. But a failed substep shows the one that is about to come.

        That holds for a state whose last two rates agree with its move. In an unstable substep they
        do not, nor where one stage has strayed far up a curve such as a diode's.
        """
        believed = total = 0.0
        for i in range(len(self.swing)):
            if i < self.states:
                a, b = h * k[5, i] / move[i], h * k[6, i] / move[i]
                sound = (a > 0.5) & (b > 0.5) & (a < 20) & (b < 20)
                sound = sound & (self.error[i] < 0.3 * self.change[i])
                believed = believed + where(sound, self.change[i], 0.0)
                total = total + where(self.change[i] < self.swing[i], 0.0, self.change[i])
            else:
                sound = total <= 2 * believed
            sound = failed & sound & (self.change[i] < np.inf)
            self.swing[i] = where(
                sound, larger(self.swing[i], 0.01 * self.change[i]), self.swing[i]
            )

    def excuse(self, failed: Any, per_step: Any, signal: Any, largest: Any) -> None:
        """Substeps that go on failing by very little fail by rounding, which no length mends.

        What is excused grows with the stress, up to 1e-10 of its own peak. Under far more stress
        it may hold nothing but the rounding of the largest `signal`.
        """
        stress = self.stress[0]
        own, other = (stress / 8) * (stress / 8), (stress / 50) * (stress / 50)
        own = where(stress > 8, clip(1e-16 * (own * own) * (own * own), 0.0, 1e-10), 0.0)
        other = where(stress > 50, clip(1e-16 * other * other, 0.0, 1e-10), 0.0) * signal
        for i in range(len(self.noise)):
            most = larger(own * self.peak[i], other)
            noise = self.error[i] * (per_step if i < self.states else 1.0)
            beyond = self.error[i] > self.allowed(i, self.change[i], self.level[i], largest)
            excused = where(failed & beyond & (noise < 1e3 * most), clip(10 * noise, 0.0, most), 0)
            self.noise[i] = larger(self.noise[i], excused)

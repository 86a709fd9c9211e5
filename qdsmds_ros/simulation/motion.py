"""Tags that stand still, or move smoothly inside a box."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Columns, Floats


@dataclass(eq=False)
class Paths(Columns):
    """One Lissajous curve for each tag: a sine on each axis. Every column is (n, 3)."""

    centre: Floats
    amplitude: Floats  # zero for a tag that stands still
    frequency: Floats  # rad/s
    phase: Floats

    @classmethod
    def random(
        cls, rng: np.random.Generator, corner: Floats, size: Floats, speed: Floats
    ) -> 'Paths':
        """Draw paths inside a box, one for each root-mean-square `speed`."""
        shape = (len(speed), 3)
        reach = size * rng.uniform(0.15, 0.4, shape)
        amplitude = reach * (speed > 0)[:, None]
        centre = corner + amplitude + (size - 2 * amplitude) * rng.random(shape)
        pace = rng.uniform(0.5, 1.0, shape)
        unscaled_speed = np.linalg.norm(reach * pace, axis=1) / np.sqrt(2)
        frequency = pace * (speed / unscaled_speed)[:, None]
        return cls(centre, amplitude, frequency, rng.uniform(0, 2 * np.pi, shape))

    def at(self, time: float | Floats) -> Floats:
        """Return positions (n, 3) at one time, or at times that broadcast against (n,)."""
        angle = self.frequency * np.asarray(time)[..., None] + self.phase
        return self.centre + self.amplitude * np.sin(angle)

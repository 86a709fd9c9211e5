"""Position and velocity over time, by interacting multiple models.

Bar-Shalom, Li and Kirubarajan, Estimation with Applications to Tracking and Navigation, 11.6.
Each tag runs one Kalman filter for each way of moving, and weighs them by how well they
predict. A tag that changes its way draws the new one afresh, so that mixing needs only the
merged state. A known coordinate has no variance, and so is no evidence for any model.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats, Ints, cached
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import (
    IDENTITY,
    apply,
    diagonal,
    dot,
    einsum,
    outer,
    product,
    trace,
    whitening,
)
from qdsmds_ros.core.models.motion import DENSITIES, FIRST_SPEED, advance

_CHANGE = 0.02  # the chance that a tag draws a new model, on each tick with samples; tuned
_AGILITY_MEMORY = 20  # ticks, which span a few swerves; tuned
_RESTLESS = 0.1  # the agility at which calmer models are drawn e times as seldom; tuned
_VAGUER = 25.0  # the factor on a covariance, after which its measurements may be taken in again
_ROUNDING = 1e-9  # one measurement shrinks a variance no further, or it could turn negative


@dataclass(eq=False)
class Tracks(Batch):
    """The filters of n tags. A state is position and then velocity."""

    time: Floats
    agility: Floats  # the running mean of the most agile model's probability
    probability: Floats  # (models, n)
    model_state: Floats  # (6, models, n)
    model_covariance: Floats  # (6, 6, models, n)
    state: Floats  # (6, n), merged over the models
    covariance: Floats  # (6, 6, n)

    @classmethod
    def blank(cls, count: int) -> 'Tracks':
        """Return tracks of nothing."""
        models = len(DENSITIES)
        shapes = (), (), (models,), (6, models), (6, 6, models), (6,), (6, 6)
        return cls(*[np.zeros((*shape, count)) for shape in shapes])

    @classmethod
    def start(
        cls,
        time: Floats,
        position: Floats,
        covariance: Floats,
        bounds: Bounds,
        speed: Floats | float = FIRST_SPEED,
    ) -> 'Tracks':
        """Begin tracks at known positions, with velocities that have a deviation of `speed`."""
        tracks = cls.blank(len(time))
        tracks.time[:], tracks.probability[:] = time, 1 / len(DENSITIES)
        tracks.state[:3], tracks.covariance[:3, :3] = position, covariance
        tracks.covariance[3:, 3:] = IDENTITY * ~bounds.known * speed**2
        tracks.model_state[:] = tracks.state[:, None]
        tracks.model_covariance[:] = tracks.covariance[:, :, None]
        return tracks

    @classmethod
    def of(
        cls, time: Floats, agility: Floats, probability: Floats, states: Floats, spreads: Floats
    ) -> 'Tracks':
        """Return the tracks whose models have these states, and these covariances as `spreads`."""
        merged = _merged(probability, states, spreads)
        return cls(time, agility, probability, states, spreads, *merged)

    def predicted(self, time: Floats, bounds: Bounds, pace: float = 1.0) -> 'Predictions':
        """Mix the models, and move each on to `time`, which is not before the tracks' own.

        A tick that is shorter than usual counts for a `pace` of less than one.
        """
        entering = np.full(self.probability.shape, pace * _CHANGE / len(DENSITIES))
        # A tag that keeps swerving seems to stand at each turn, and must not be believed to.
        entering[:-1] *= np.exp(-self.agility / _RESTLESS)
        probability = (1 - entering.sum(0)) * self.probability + entering
        new = entering / probability
        offset = self.state[:, None] - self.model_state
        states = self.model_state + new * offset
        # (1 - new) P_model + new P_merged + new (1 - new) offset offset'
        covariances = np.ascontiguousarray(outer(offset, offset * (1 - new)))
        covariances += self.covariance[:, :, None]
        covariances -= self.model_covariance
        covariances *= new
        covariances += self.model_covariance
        advance(states, covariances, time - self.time, ~bounds.known)
        agility = self.agility + (self.probability[-1] - self.agility) * (pace / _AGILITY_MEMORY)
        merged = _merged(probability, states[:3], covariances[:3, :3])
        return Predictions(time, agility, probability, states, covariances, *merged)

    def growth(self, rows: Ints, delay: Floats) -> Floats:
        """Return what the covariance of some positions, (3, 3, n), gains over a `delay`.

        That is F P F' + Q - P for the merged state, with the models' mean process noise.
        """
        covariance = self.covariance.take(rows, -1)
        growth = delay * (covariance[:3, 3:] + covariance[3:, :3] + delay * covariance[3:, 3:])
        density = DENSITIES.T @ self.probability.take(rows, -1)
        diagonal(growth)[:] += density * (diagonal(covariance)[3:] > 0) * delay**3 / 3
        return growth

    def reversed(self) -> 'Tracks':
        """Return tracks that go back the way they came, and are vague enough to learn it anew."""
        sign = np.repeat([1, -1], 3)[:, None, None]
        covariances = _VAGUER * self.model_covariance * sign * sign[:, None]
        return Tracks.of(
            self.time, self.agility, self.probability, sign * self.model_state, covariances
        )

    def mirrored(self, gap: Floats) -> 'Tracks':
        """Return the tracks' mirror images, which lie `gap` away."""
        normal = gap / np.sqrt(dot(gap, gap) + 1e-30)
        normal *= dot(gap, gap) > _ROUNDING  # rounding gives no plane
        mirror = np.zeros_like(self.covariance)
        mirror[:3, :3] = mirror[3:, 3:] = IDENTITY - 2 * outer(normal, normal)
        mirror = mirror[:, :, None]
        states = self.model_state.copy()
        states[:3] -= self.state[:3, None]
        states = apply(mirror, states)
        states[:3] += (self.state[:3] + gap)[:, None]
        covariances = product(product(mirror, self.model_covariance), mirror)
        return Tracks.of(self.time, self.agility, self.probability, states, covariances)

    def likeliest(self) -> Floats:
        """Return the covariance of each position, (3, 3, n), under its likeliest model."""
        rows = self.probability.argmax(0) * len(self) + np.arange(len(self))
        return self.model_covariance[:3, :3].reshape(3, 3, -1).take(rows, -1)

    def split(self, count: int) -> tuple['Tracks', 'Tracks']:
        """Return the first `count` tracks and the others, without copying them."""
        columns = vars(self).values()
        first, others = [c[..., :count] for c in columns], [c[..., count:] for c in columns]
        return Tracks(*first), Tracks(*others)


@dataclass(frozen=True, eq=False)
class Predictions:
    """The filters of n tags, before they have seen the measurements of their time."""

    time: Floats
    agility: Floats
    probability: Floats
    model_state: Floats
    model_covariance: Floats
    position: Floats  # (3, n), merged over the models
    covariance: Floats  # (3, 3, n), likewise

    @cached
    def velocity(self) -> tuple[Floats, Floats]:
        """Return the merged velocity and its covariance."""
        return _merged(self.probability, self.model_state[3:], self.model_covariance[3:, 3:])

    def merged(self) -> tuple[Floats, Floats]:
        """Return the merged state and its covariance."""
        return _merged(self.probability, self.model_state, self.model_covariance)

    def corrected(self, fix: Floats, noise: Floats, bounds: Bounds, degrees: Floats) -> Tracks:
        """Take in a measured position, `fix`, whose covariance is `noise`.

        That is only estimated, so models are judged by Student's t with so many `degrees`.
        Otherwise an agile model would explain away all noise that was understated.
        """
        # With W' W = inverse(P_position + noise) and G = W H P: x += G' W (fix - H x), P -= G' G
        predicted = self.model_covariance[:3, :3]
        noise = noise + bounds.covariance
        white = whitening(
            predicted + noise[:, :, None], extra=_ROUNDING * trace(predicted) + 1e-30
        )
        innovation = apply(white, fix[:, None] - self.model_state[:3])
        gain = product(white, self.model_covariance[:3])
        states = einsum('kimn,kmn->imn', gain, innovation)
        states += self.model_state
        covariances = einsum('kimn,kjmn->ijmn', gain, gain)
        np.subtract(self.model_covariance, covariances, out=covariances)

        evidence = np.log(self.probability * white[0, 0] * white[1, 1] * white[2, 2])
        evidence -= (degrees + 1) / 2 * np.log1p(dot(innovation, innovation) / degrees)
        probability = np.exp(evidence - evidence.max(0))
        for axis in bounds.walled:  # the likeliest state on the wall that a state has crossed
            beyond = states[axis] - states[axis].clip(bounds.low[axis], bounds.high[axis])
            states -= covariances[axis] * (beyond / (covariances[axis, axis] + 1e-30))
        return Tracks.of(
            self.time, self.agility, probability / probability.sum(0), states, covariances
        )


def _merged(probability: Floats, states: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the covariance of a mixture of models."""
    # Relative to one model, a known coordinate stays exact. Rounding would seed a variance there.
    offset = states - states[:, :1]
    mean = einsum('imn,mn->in', offset, probability)
    offset -= mean[:, None]
    covariance = einsum('ijmn,mn->ijn', covariances, probability)
    covariance += einsum('imn,jmn->ijn', offset, offset * probability)
    return states[:, 0] + mean, covariance

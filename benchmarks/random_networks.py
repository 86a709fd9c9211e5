"""Networks of tags that range each other, drawn at random. The tests use them too."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.geometry import spherical_from_vector, wrap_angle
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.evaluation import Errors, errors_against_truth
from qdsmds_ros.core.pipeline.pipeline import Pipeline

RATE = 10.0  # rounds in a second
_SPACING = 5.0  # m, between tags


@dataclass(frozen=True)
class Recipe:
    """What kind of network to draw."""

    tags: int
    space: str = 'flat'  # or 'hall', where the heights are unknown but alike, or 'volume'
    neighbours: float = 12.0  # of a tag, on average
    anchors: int = 4  # the first ones are at the corners
    length: float = 1.0  # of the site, over its width
    range_std: float = 0.1
    angle_std: float = 0.05
    reflected: float = 0.0  # the share of the links that always read long, by 1 m on average
    offset: float = 0.0  # m, by which all ranges read long
    arrays: float = 0.0  # the share of the tags that measure angles
    speed: float = 0.0  # m/s
    heard: float = 1.0  # the share of the links that report in a round

    @classmethod
    def random(cls, seed: int) -> 'Recipe':
        """Draw one of 5 to 500 tags. Many are too sparse for all their tags to be located."""
        rng = np.random.default_rng([seed, 0])
        tags, space = (
            round(5 * 100 ** rng.random()),
            rng.choice(['flat', 'flat', 'hall', 'volume']),
        )
        return cls(
            tags,
            str(space),
            neighbours=rng.uniform(6, 16) * (1.5 if space == 'volume' else 1),
            anchors=int(rng.integers(4, 7 + tags // 25)) + (space == 'volume'),
            length=rng.choice([1, 1, 2, 5]),
            range_std=rng.choice([0.05, 0.1, 0.1, 0.2]),
            reflected=rng.choice([0, 0, 0.05, 0.25]),
            offset=rng.choice([0, 0, 0, 0.3]),
            arrays=rng.choice([0, 0, 0, 0.4]),
            speed=rng.choice([0, 0.5, 1]),
            heard=rng.choice([1, 0.9, 0.3]),
        )


class Network:
    """Tags T0, T1 and so on, which circle round their homes, and links between near ones."""

    def __init__(self, recipe: Recipe, seed: int = 0) -> None:
        """Place the nodes, and choose the links."""
        self.recipe, self._rng = recipe, np.random.default_rng([seed, 1])
        rng, first, count = self._rng, recipe.anchors, recipe.anchors + recipe.tags
        axes = 3 if recipe.space == 'volume' else 2
        size = np.array([recipe.length, 1, 1]) * _SPACING * (count / recipe.length) ** (1 / axes)
        self._homes = rng.random((count, 3))
        corners = np.array([[0, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]])[:first]
        self._homes[: len(corners)] = 0.1 + 0.8 * corners
        self._homes *= size * (np.arange(3) < axes)
        if recipe.space == 'hall':
            self._homes[:, 2] = np.append(np.full(first, 2.8), rng.uniform(0.3, 1.8, recipe.tags))
        self.ids = np.array(
            [f'{"AT"[n >= first]}{n - first * (n >= first)}' for n in range(count)], object
        )
        self.anchors = Anchors.create(self.ids[:first].tolist(), self._homes[:first])
        self.anchors = replace(self.anchors, flat=np.full(first, recipe.space == 'flat'))

        tree, wanted = cKDTree(self._homes), min(recipe.neighbours, count - 1)
        lengths = np.sort(tree.query(self._homes, min(count, 60))[0][:, 1:], None)
        pairs = tree.query_pairs(lengths[round(wanted * count) - 1] + 1e-9, output_type='ndarray')
        self.has_array = (rng.random(count) < recipe.arrays) & (np.arange(count) >= first)
        pairs = pairs[pairs[:, 1] >= first]
        pairs = np.where(self.has_array[pairs[:, 1:]], pairs[:, ::-1], pairs)
        self.ends = pairs.T
        self._bias = rng.exponential(1, len(pairs)) * (rng.random(len(pairs)) < recipe.reflected)
        self._phase = rng.uniform(-np.pi, np.pi, count)

    def positions(self, time: float) -> Floats:
        """Return where the anchors and then the tags are."""
        turn = self.yaws(time)
        circle = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn]) * (self.recipe.speed > 0)
        return self._homes + circle * (np.arange(len(turn)) >= self.recipe.anchors)[:, None]

    def yaws(self, time: float) -> Floats:
        """Return the yaw of each node; only that of a tag's array matters."""
        return wrap_angle(self._phase + np.sign(self._phase) * self.recipe.speed * time)

    def truth(self, time: float) -> Positions:
        """Return where the tags are."""
        first = self.recipe.anchors
        return Positions(
            np.full(self.recipe.tags, time), self.ids[first:], self.positions(time)[first:]
        )

    def measure(self, time: float) -> Measurements:
        """Return one round of measurements."""
        recipe, rng, (one, other) = self.recipe, self._rng, self.ends
        position = self.positions(time)
        values = np.array(spherical_from_vector(position[other] - position[one]))
        values += rng.normal(
            0, [[recipe.range_std], [recipe.angle_std], [recipe.angle_std]], values.shape
        )
        values[0] = abs(values[0] + self._bias + recipe.offset)
        values[1] = wrap_angle(values[1] - self.yaws(time)[one])
        values[1:, ~self.has_array[one]] = np.nan
        links = Measurements.create(time, self.ids[one], self.ids[other], *values)
        return links[rng.random(len(one)) < recipe.heard]

    def bound(self, time: float = 0.0) -> Floats:
        """Return the Cramér-Rao bound on each tag's squared error, from one round of ranges."""
        axes, (one, other) = 2 if self.recipe.space == 'flat' else 3, self.ends
        position, rows = self.positions(time)[:, :axes], np.arange(len(one)).repeat(axes)
        unit = position[other] - position[one]
        unit /= np.linalg.norm(unit, axis=1, keepdims=True) * self.recipe.range_std
        by_end = [
            sparse.csr_matrix(
                (unit.ravel(), (rows, (end[:, None] * axes + range(axes)).ravel())),
                (len(one), position.size),
            )
            for end in (one, other)
        ]
        jacobian = (by_end[1] - by_end[0])[:, self.recipe.anchors * axes :]
        information = (jacobian.T @ jacobian).toarray()
        return (
            np.linalg.inv(information + 1e-8 * np.eye(len(information)))
            .diagonal()
            .reshape(-1, axes)
            .sum(1)
        )


def followed(network: Network, ticks: int, **settings: Any) -> tuple[Pipeline, Estimates]:
    """Run a pipeline over so many rounds, and return it with all its estimates."""
    pipeline, estimates = Pipeline(network.anchors, Settings(peers=True, **settings)), []
    for tick in range(ticks):
        pipeline.add(network.measure(tick / RATE))
        estimates.append(pipeline.step(tick / RATE))
    return pipeline, Estimates.concatenate(estimates)


def errors_of(network: Network, estimates: Estimates) -> Errors:
    """Compare estimates with the truth."""
    truth = [network.truth(time) for time in np.unique(np.append(estimates.time, 0))]
    return errors_against_truth(estimates, Positions.concatenate(truth))

"""Accuracy on sites drawn at random, beside least squares and a plain Kalman filter."""

import argparse
import math
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from statistics import geometric_mean

import numpy as np

from benchmarks.ablation import leave_out_qdsmds
from benchmarks.baselines import kalman_errors, least_squares_errors
from benchmarks.common import ELLIPSOID, print_table
from benchmarks.pairings import draw_with_differences
from benchmarks.random_sites import Site, draw
from benchmarks.troubles import draw_with_trouble
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay

EPOCHS = 150  # evenly spaced, at which the baseline solves


@dataclass(frozen=True)
class Outcome:
    """How the pipeline did on one site. Ratios are our errors over those of least squares."""

    traits: dict[str, str]
    median: float
    p95: float
    inside: float
    mahalanobis: float  # the median of its square
    located: float  # the share of the ticks with measurements that gave an estimate
    kalman: float = math.nan  # our median error over the Kalman filter's

    @property
    def near(self) -> bool:
        """Say whether the errors are at most a little over those of least squares."""
        return max(self.median, self.p95) <= 1.3

    @property
    def sound(self) -> bool:
        """Say whether the site is accurate, and knows its error."""
        return self.median <= 1.25 and self.p95 <= 1.5 and self.inside >= 0.85


def located(site: Site, settings: Settings) -> Estimates:
    """Return all that the pipeline publishes."""
    ticks = replay(Pipeline(site.anchors, settings), [site.links])
    return Estimates.concatenate([Estimates.empty(), *ticks])


def outcome(site: Site, found: Estimates, baseline: Floats, kalman: float = math.nan) -> Outcome:
    """Score all estimates, from the first on, against the errors of the baselines."""
    if not len(found):
        return Outcome(site.traits, math.inf, math.inf, 0, math.inf, 0, math.inf)
    offset = found.position - site.truth(found.time)
    errors = np.linalg.norm(offset, axis=1)
    squared = np.einsum('ni,nij,nj->n', offset, np.linalg.inv(found.covariance), offset)
    median, p95 = np.percentile(errors, [50, 95]) / np.percentile(baseline, [50, 95])
    measured = len(np.unique(np.floor(site.links.time * site.settings.rate + 0.03)))
    honesty = float(np.mean(squared < ELLIPSOID)), float(np.median(squared))
    share = len(found) / measured
    return Outcome(site.traits, median, p95, *honesty, share, np.median(errors) / kalman)


def evaluate(site: Site, epochs: int = EPOCHS) -> Outcome:
    """Score a site against least squares alone."""
    return outcome(site, located(site, site.settings), least_squares_errors(site, epochs))


def evaluate_with_trouble(seed: int) -> Outcome:
    """Draw a site that may have a trouble, and score it against both baselines."""
    return _against_both(draw_with_trouble(seed))


def evaluate_with_differences(seed: int) -> Outcome:
    """Draw a site with range differences, and score it against both baselines."""
    return _against_both(draw_with_differences(seed))


def _against_both(site: Site) -> Outcome:
    baselines = least_squares_errors(site, EPOCHS), float(np.median(kalman_errors(site)))
    return outcome(site, located(site, site.settings), *baselines)


def price_of_wrong_noise(seed: int) -> float:
    """Return the median error over that with the true noise figures, in a run's second half."""
    site, medians = draw(seed), []
    right = replace(site.settings, range_std=site.noise[0], angle_std=site.noise[1])
    if math.isclose(right.range_std, site.settings.range_std):
        return math.nan
    for settings in (site.settings, right):
        found = located(site, settings)
        found = found[found.time > site.times[-1] / 2]
        medians.append(np.median(np.linalg.norm(found.position - site.truth(found.time), axis=1)))
    return float(medians[0] / medians[1])


def row(name: str, outcomes: list[Outcome]) -> list[str]:
    """Sum up some sites."""
    return [
        name,
        str(len(outcomes)),
        f'{geometric_mean(each.median for each in outcomes):.2f}',
        f'{geometric_mean(each.p95 for each in outcomes):.2f}',
        f'{geometric_mean(each.kalman for each in outcomes):.2f}',
        f'{np.mean([each.near for each in outcomes]):.1%}',
        f'{np.mean([each.inside >= 0.8 for each in outcomes]):.1%}',
        f'{np.mean([each.inside for each in outcomes]):.0%}',
        f'{geometric_mean(each.mahalanobis for each in outcomes):.2f}',
        f'{np.mean([each.located for each in outcomes]):.0%}',
    ]


def report(outcomes: list[Outcome]) -> None:
    """Print a row for all sites, and one for each value of each trait."""
    groups: dict[str, dict[str, list[Outcome]]] = defaultdict(lambda: defaultdict(list))
    for each in outcomes:
        for trait, value in each.traits.items():
            groups[trait][value].append(each)
    rows = [
        row(f'{trait}: {value}', values[value])
        for trait, values in groups.items()
        for value in sorted(values)
    ]
    header = ['sites', 'count', 'median', 'p95', 'median / Kalman', 'within 1.3', '80 % inside']
    header += ['inside', 'Mahalanobis²', 'located']
    print_table('Random sites, ours / least squares', header, [row('all', outcomes), *rows])


def main() -> None:
    """Score a range of seeds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--first', type=int, default=80_000, help='seed')
    parser.add_argument('--count', type=int, default=200, help='of sites')
    parser.add_argument('--differences', action='store_true', help='in place of ranges')
    parser.add_argument('--without-qdsmds', action='store_true', help='start from a guess')
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor(
        initializer=leave_out_qdsmds if arguments.without_qdsmds else None
    ) as pool:
        if arguments.differences:
            return report(list(pool.map(evaluate_with_differences, seeds)))
        report(list(pool.map(evaluate_with_trouble, seeds)))
        prices = [p for p in pool.map(price_of_wrong_noise, seeds[::3]) if not math.isnan(p)]
    print(
        f'\nTold the wrong noise, over told the right one, on {len(prices)} sites: '
        f'geometric mean {geometric_mean(prices):.2f}, '
        f'{np.mean(np.array(prices) <= 1.15):.0%} within 1.15, worst {max(prices):.2f}'
    )


if __name__ == '__main__':
    main()

"""Accuracy on sites drawn at random, beside robust least squares on the newest samples."""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from statistics import geometric_mean

import numpy as np
from scipy.optimize import least_squares

from benchmarks.common import print_table
from benchmarks.random_sites import Site, draw
from benchmarks.targets import judged
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.geometry import wrap_angle
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay

EPOCHS = 150  # evenly spaced, at which the baseline solves
_ELLIPSOID = 7.815  # the squared Mahalanobis distance that holds 95 %


@dataclass(frozen=True)
class Outcome:
    """How the pipeline did on one site. Ratios are our errors over the baseline's."""

    traits: dict[str, str]
    median: float
    p95: float
    inside: float
    mahalanobis: float  # the median of its square
    located: float  # the share of the ticks with measurements that gave an estimate

    @property
    def sound(self) -> bool:
        """Say whether the site meets all its own targets."""
        return self.median <= 1.25 and self.p95 <= 1.5 and self.inside >= 0.85


def baseline_errors(site: Site, epochs: int = EPOCHS) -> Floats:
    """Solve with a soft-L1 loss, told the true noise and any known height, from the truth."""
    links, count = site.links, len(site.anchors)
    free = 3 if math.isnan(site.settings.height) else 2
    anchor = np.arange(len(links)) % count
    measured = np.array([links.range, links.azimuth, links.elevation])
    deviations = np.array(site.noise)[[0, 1, 1], None]

    def residuals(unknown: Floats, truth: Floats, rows: slice) -> Floats:
        position = np.concatenate([unknown, truth[free:]])
        error = np.array(site.anchors.observe(anchor[rows], position)) - measured[:, rows]
        error[1] = wrap_angle(error[1])
        return (error / deviations)[~np.isnan(error)]

    errors = []
    for time in links.time[np.linspace(count - 1, len(links) - 1, epochs).astype(int)]:
        end = int(links.time.searchsorted(time, 'right'))
        [truth], rows = site.truth(np.array([time])), slice(end - count, end)
        found = least_squares(residuals, truth[:free], loss='soft_l1', args=(truth, rows))
        errors.append(np.linalg.norm(found.x - truth[:free]))
    return np.array(errors)


def located(site: Site, settings: Settings) -> Estimates:
    """Return all that the pipeline publishes."""
    ticks = replay(Pipeline(site.anchors, settings), [site.links])
    return Estimates.concatenate([Estimates.empty(), *ticks])


def outcome(site: Site, baseline: Floats) -> Outcome:
    """Run the pipeline on a site, and score all its estimates from the first on."""
    found = located(site, site.settings)
    if not len(found):
        return Outcome(site.traits, math.inf, math.inf, 0, math.inf, 0)
    offset = found.position - site.truth(found.time)
    errors = np.linalg.norm(offset, axis=1)
    squared = np.einsum('ni,nij,nj->n', offset, np.linalg.inv(found.covariance), offset)
    median, p95 = np.percentile(errors, [50, 95]) / np.percentile(baseline, [50, 95])
    measured = len(np.unique(np.floor(site.links.time * site.settings.rate + 0.03)))
    inside = float(np.mean(squared < _ELLIPSOID))
    return Outcome(site.traits, median, p95, inside, np.median(squared), len(found) / measured)


def evaluate(seed: int, epochs: int = EPOCHS) -> Outcome:
    """Draw a site, and score it."""
    site = draw(seed)
    return outcome(site, baseline_errors(site, epochs))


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
        f'{max(each.median for each in outcomes):.2f}',
        f'{np.mean([each.sound for each in outcomes]):.1%}',
        f'{np.mean([each.inside for each in outcomes]):.0%}',
        f'{geometric_mean(each.mahalanobis for each in outcomes):.2f}',
        f'{np.mean([each.located for each in outcomes]):.0%}',
    ]


def report(outcomes: list[Outcome]) -> None:
    """Print a row for all sites, and one for each value of each trait."""
    whole = row('all', outcomes)
    whole[2] = judged(geometric_mean(each.median for each in outcomes), high=0.55)
    whole[4] = judged(max(each.median for each in outcomes), high=1.5)
    whole[5] = judged(float(np.mean([each.sound for each in outcomes])), low=0.97, form='.1%')
    rows = [whole]
    for trait in outcomes[0].traits:
        for value in sorted({each.traits[trait] for each in outcomes}):
            some = [each for each in outcomes if each.traits[trait] == value]
            rows.append(row(f'{trait}: {value}', some))
    header = ['sites', 'count', 'median', 'p95', 'worst median', 'sound', 'inside']
    title = (
        'Random sites, ours / baseline. Targets: a geometric mean of the medians of at most 0.55, '
        'none over 1.5, and 97 % sound'
    )
    print_table(title, [*header, 'Mahalanobis²', 'located'], rows)


def main() -> None:
    """Score a range of seeds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--first', type=int, default=30_000, help='seed')
    parser.add_argument('--count', type=int, default=200, help='of sites')
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(evaluate, seeds)))
        prices = [p for p in pool.map(price_of_wrong_noise, seeds[::3]) if not math.isnan(p)]
    print(
        f'\nTold the wrong noise, over told the right one, on {len(prices)} sites: '
        f'geometric mean {judged(geometric_mean(prices), high=1.15)}, '
        f'{np.mean(np.array(prices) <= 1.15):.0%} within 1.15, worst {max(prices):.2f}'
    )


if __name__ == '__main__':
    main()

"""Accuracy in simulation, beside the peers and the bound. Writes build/accuracy.png."""

import argparse
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from benchmarks.common import output_path, print_table
from benchmarks.contest import SOLVERS, STAGES, bound, contest
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.geometry import rpy_from_rotation
from qdsmds_ros.core.findings.evaluation import Score, errors_against_truth, score
from qdsmds_ros.simulation.scene import Scene, SceneOptions, paper_anchors

EPSILONS = (5, 10, 30, 50)
RANGE_STDS = (0.1, 1.0)
WALKING = SceneOptions(tags=20, moving=1, take_turns=True, reflected=0.05, seed=1)
RIGHT_AGAIN = 1.0  # m


@dataclass(frozen=True)
class Snapshot:
    """How every solver did on one snapshot of many tags."""

    site: str
    options: SceneOptions
    bound: float
    scores: dict[str, Score]

    def ratio(self, solver: str) -> float:
        """Return a solver's RMSE over the bound."""
        return self.scores[solver].rmse / self.bound

    def row(self) -> list[str]:
        """Return the row of the table."""
        ours, options = self.scores['ours'], self.options
        return [
            f'{self.site}, {options.epsilon_deg:g}°, {options.range_std:g} m',
            f'{self.bound:.2f}',
            *cells([*map(self.ratio, SOLVERS)]),
            f'{ours.count / options.tags:.1%}',
            f'{ours.inside:.1%}',
        ]


def cells(figures: list[float]) -> list[str]:
    """Format one figure for each solver."""
    return [f'{figure:.2f}' for figure in figures]


def scores(found: dict[str, Positions], truth: Positions) -> dict[str, Score]:
    """Score each solver's positions."""
    return {name: score(errors_against_truth(each, truth)) for name, each in found.items()}


def snapshots(tags: int) -> list[Snapshot]:
    """Solve the paper's room, its four ceiling anchors alone, and those mounted level."""
    room, ceiling = paper_anchors(), paper_anchors()[:4]
    rpy = rpy_from_rotation(ceiling.rotation) * [0, 0, 1]
    level = Anchors.create(ceiling.id.tolist(), ceiling.position, rpy)
    sites = {'room': room, 'ceiling': ceiling, 'level': level}
    cases = [*itertools.product(['room', 'ceiling'], RANGE_STDS, EPSILONS)]
    cases += [('level', 0.1, 10), ('level', 0.1, 30), ('level', 1.0, 30), ('level', 0.1, 50)]
    results = []
    for site, range_std, epsilon in cases:
        options = SceneOptions(tags, seed=1, moving=0, range_std=range_std, epsilon_deg=epsilon)
        scene = Scene(options, sites[site])
        scored = scores(contest(scene, [scene.measure(0)]), scene.truth(0.0))
        results.append(Snapshot(site, options, bound(scene), scored))
    return results


def stages(tags: int) -> list[list[str]]:
    """Return the rows of RMSE over the bound after each stage, for tags that walk.

    The tracker is scored in the tenth round, and every other stage gets that round alone.
    """
    cases = [('room', 0.1, 10), ('room', 0.1, 30), *[('room', 1.0, each) for each in (10, 30, 50)]]
    cases += [('ceiling', 0.1, 10), ('ceiling', 0.1, 30), ('ceiling', 1.0, 30)]
    rows = []
    for site, range_std, epsilon in cases:
        options = SceneOptions(tags, seed=1, moving=1, range_std=range_std, epsilon_deg=epsilon)
        scene = Scene(options, paper_anchors()[: 5 if site == 'room' else 4])
        rounds = [scene.measure(index) for index in range(10)]
        time, figures = rounds[-1].time[0], []
        for name, stage in STAGES.items():
            found = stage(scene, rounds if name == 'tracked' else rounds[-1:])
            errors = scene.errors(found)[found.time > time - 1e-6]
            ratio = math.sqrt(np.mean(errors**2)) / bound(scene, [time])
            figures.append(f'{ratio:.2f}')
        rows.append([f'{site}, {epsilon}°, {range_std:g} m', *figures])
    return rows


def reflections(tags: int) -> list[str]:
    """Return the row of p95 errors, over that of the best solver on the good links alone."""
    scene = Scene(SceneOptions(tags, seed=1, moving=0, reflected=0.1))
    (links, bad), truth = scene.measure_with_reflections(0), scene.truth(0.0)
    told = min(each.p95 for each in scores(contest(scene, [links[~bad]]), truth).values())
    ratios = [each.p95 / told for each in scores(contest(scene, [links]), truth).values()]
    return ['10 % reflected', f'p95 / {told:.2f} m', *cells(ratios)]


def tracking(speed: float, duration: float = 10.0) -> list[str]:
    """Return the row of RMSEs over the snapshot bound, from the first tick on."""
    scene = Scene(replace(WALKING, speed=speed))
    found = contest(scene, [scene.measure(index) for index in scene.rounds(duration)])
    least = bound(scene, np.arange(duration).tolist())
    ratios = [math.sqrt(np.mean(scene.errors(each) ** 2)) / least for each in found.values()]
    return [f'moving at {speed:g} m/s', f'RMSE / {least:.2f} m', *cells(ratios)]


def carried(jump: float = 3.0) -> list[str]:
    """Return the row of times until the last tag is right again, after all have jumped."""
    before, after = Scene(WALKING), Scene(replace(WALKING, seed=2))
    rounds = [before.measure(index) for index in before.rounds(jump)]
    rounds += [after.measure(index) for index in after.rounds(2 * jump)[len(rounds) :]]
    delays = []
    for found in contest(after, rounds).values():
        right = found[(found.time >= jump) & (after.errors(found) < RIGHT_AGAIN)]
        firsts = [right.time[right.target == tag].min(initial=np.inf) for tag in after.tags]
        delays.append(max(firsts) - jump)
    return ['carried elsewhere', f'seconds to {RIGHT_AGAIN:g} m', *cells(delays)]


def draw(results: list[Snapshot]) -> None:
    """Draw RMSE over the bound, with one panel for each site and range deviation."""
    figure = Figure(figsize=(12, 3.8), layout='constrained')
    panels = figure.subplots(1, 4, sharey=True)
    cases = itertools.product(['room', 'ceiling'], RANGE_STDS)
    for axes, (site, range_std) in zip(panels, cases, strict=True):
        shown = [r for r in results if (r.site, r.options.range_std) == (site, range_std)]
        axes.axhline(1, color='black', lw=1, label='Cramér-Rao bound')
        for name, style in zip(SOLVERS, ['o-', '^--', 'v--', '+:'], strict=True):
            ratios = [result.ratio(name) for result in shown]
            axes.plot(EPSILONS, ratios, style, ms=5, label=name, zorder=2 + (name == 'ours'))
        axes.set(title=f'{site}, range deviation {range_std:g} m', xlabel='ε (degrees)')
        axes.set(yscale='log', xticks=EPSILONS)
        axes.set_yticks([0.5, 1, 2, 5, 10, 20], ['0.5', '1', '2', '5', '10', '20'])
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    panels[0].set_ylabel('RMSE / bound')
    figure.legend(*panels[0].get_legend_handles_labels(), loc='outside right center')
    figure.savefig(output_path('accuracy.png'), dpi=110)


def main() -> None:
    """Print the tables, and draw that of the snapshots."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--tags', type=int, default=1000, help='in each snapshot')
    tags = parser.parse_args().tags
    print_table(
        'What each stage adds: RMSE over the bound',
        ['site, ε, range deviation', *STAGES],
        stages(tags),
    )
    results = snapshots(tags)
    print_table(
        'One snapshot: RMSE over the bound',
        ['site, ε, range deviation', 'bound (m)', *SOLVERS, 'located', 'inside'],
        [result.row() for result in results],
    )
    print_table(
        'Reflections and motion, in the room at 10° and 0.1 m',
        ['case', 'figure', *SOLVERS],
        [reflections(tags), tracking(1), tracking(2), carried()],
    )
    draw(results)
    print('\nWrote build/accuracy.png')


if __name__ == '__main__':
    main()

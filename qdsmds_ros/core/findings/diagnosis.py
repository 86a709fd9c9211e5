"""Naming the mistake that makes the measurements fit, or saying that none does."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import ANGLE_ERROR, SITE_ERROR, Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.differences import units
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.findings.mistakes import Mistake
from qdsmds_ros.core.findings.trials import ALIKE, DELAYED, HALVED, SOUND, Trial, rivals, tried
from qdsmds_ros.core.solver.likelihood import Likelihood

_MOST_MISTAKES = 3  # at a time
_WORST_NOISE = (0.3, 0.45)  # m and rad: that of the poorest sound modules, indoors
_LIMITS = (Fault.HEIGHT, Fault.FLAT, Fault.BOUNDS)
_MOST_LEFT = 0.6  # the share of the misfit that a suspected fault may leave; tuned
_STATES = {Fault.CLOCK_OFFSET: 'unsynchronized', Fault.DEGREES: 'sending degrees'}
_CLEAN = 0.35  # the share of a sound site's snapshots that have no reflection, at least
_LAG = 0.03  # of a range, by which a snapshot of a fast tag may be off


@dataclass(frozen=True)
class Verdict:
    """A finding, with the hypothesis behind it if no other fits as well."""

    finding: Finding
    mistake: Mistake | None = None
    rivalled: bool = False  # another does, and this is the more harmless one to assume


def diagnose(
    samples: Samples,
    anchors: Anchors,
    settings: Settings,
    truth: Floats | None = None,
    *,
    rough: bool = False,
) -> list[Verdict]:
    """Name the mistakes in snapshots, whose tags may be known to be at `truth`, (3, n).

    Of `rough` anchors, which are about to be calibrated, some misfit is expected.
    """
    if not len(samples := _telling(samples, anchors, settings, surveyed=truth is not None)):
        return []
    verdicts: list[Verdict] = []
    with np.errstate(all='ignore'):  # most hypotheses are absurd
        [given] = [first] = tried([Mistake(None, anchors)], samples, settings, truth)
        if in_times := _in_times(given, samples, settings, truth):
            return [Verdict(in_times.finding(), in_times)]
        while given.misfit > SOUND and len(verdicts) < _MOST_MISTAKES:
            trials = sorted(rivals(given, samples, settings, truth), key=lambda each: each.cost)
            if rough:  # a calibration fits the scale itself
                trials = [each for each in trials if each.mistake.fault is not Fault.SCALE]
            if any(each.mistake.is_convention and each.explains(given, 0) for each in trials):
                trials = [each for each in trials if not each.is_untested()]
            best = trials[0]
            if not rough and any(each.excuses(given, best) for each in trials):
                break
            alike = [
                t.as_bias(trials) or t.mistake for t in trials if t.cost < best.cost + ALIKE / 2
            ]
            # With the ranges and the site both made small, anything fits.
            shrunk = {each.mistake and each.mistake.fault for each in verdicts} | {
                best.mistake.fault
            }
            if shrunk >= {Fault.RANGE_UNIT, Fault.ANCHOR_UNIT}:
                return _disagreement(first)
            if not best.explains(given, SOUND * rough):
                return verdicts + _disagreement(given)
            if best.mistake.fault is Fault.DIFFERENCE_UNIT:
                return [*verdicts, _in_units(trials)]
            verdicts.append(verdict := _named(alike))
            if best.mistake.fault in _LIMITS or not verdict.mistake or verdict.rivalled:
                break
            if abs(best.mistake.of_differences) < 1:  # whose misfit is in another unit
                break
            samples = best.mistake.undone(samples)
            given = replace(best, mistake=Mistake(None, best.mistake.anchors))
    return verdicts


def suspected(samples: Samples, anchors: Anchors, settings: Settings) -> list[Mistake]:
    """Return the faults of anchors that explain most of a misfit, and fit about alike.

    One anchor's fault shows in the residuals of all, and not always most in its own. So this is
    asked before an anchor is blamed for its residuals, however small the misfit is.
    """
    if not len(samples := _telling(samples, anchors, settings, surveyed=False)):
        return []
    with np.errstate(all='ignore'):
        [given] = tried([Mistake(None, anchors)], samples, settings, None)
        trials = sorted(rivals(given, samples, settings, None), key=lambda each: each.cost)
    trials = [t for t in trials if t.mistake.rows and t.misfit < _MOST_LEFT * given.misfit]
    return [each.mistake for each in trials if each.cost < trials[0].cost + ALIKE]


def either(alike: list[Mistake]) -> Finding:
    """List the faults of anchors that fit alike, with the best first."""
    ids, states = alike[0].anchors.id, defaultdict[tuple[int, ...], list[str]](list)
    for each in alike:
        if each.fault and each.rows and each.fault is not Fault.UNEQUAL_OFFSETS:
            states[each.rows].append(_state(each.fault))
    parts = [
        f'anchor {" and ".join(ids[list(rows)])} were {" or ".join(dict.fromkeys(words))}'
        for rows, words in states.items()
    ]
    if any(each.fault is Fault.UNEQUAL_OFFSETS for each in alike):
        parts.append('the range offsets differed')
    names = dict.fromkeys(ids[row] for rows in states for row in rows)
    return Fault.DISAGREEMENT.finding(f'as if {", or ".join(parts)}', names)


def geographic(anchors: Anchors) -> list[Finding]:
    """Say so if the anchors look like latitude and longitude. That takes no measurement."""
    ground = anchors.position[anchors.placed, :2]
    span = np.ptp(ground, axis=0).max() if len(ground) else 0
    if 0 < span < 0.02 < abs(ground).max() <= 360:
        return [Fault.GEOGRAPHIC.finding(f'{span:.2g}')]
    return []


def _telling(samples: Samples, anchors: Anchors, settings: Settings, *, surveyed: bool) -> Samples:
    """Return the snapshots that can show a mistake, with the noise that any site may have."""
    if not surveyed:  # a snapshot that cannot fix its tag fits anything
        links = Links.from_samples(samples, anchors)[0]
        samples = samples[links.broadcast(links.constraints >= Bounds(settings).unknowns)]
    return replace(
        samples,
        range_std=np.maximum(samples.range_std, SITE_ERROR),
        angle_std=np.maximum(samples.angle_std, ANGLE_ERROR),
    )


def _in_times(
    given: Trial, samples: Samples, settings: Settings, truth: Floats | None
) -> Mistake | None:
    """Return the unit that fits, if the differences are as small as times are.

    No misfit need show that, because differences of nearly zero fit a tag amid its anchors.
    """
    possible = units(given.mistake.anchors, samples)
    if times := [each for each in possible if each.of_differences > 1]:
        [trial] = tried(times[:1], samples, settings, truth)
        misfits = trial.misfits()
        if trial.freedom.any() and _of_clean(misfits, trial.links) < SOUND + HALVED:
            return trial.mistake
    return None


def _in_units(trials: list[Trial]) -> Verdict:
    """Name every unit of the differences that fits about as well as the first of the `trials`.

    Amid the anchors, a wrong scale of the differences does little but scale the tag's path.
    """
    fault, worst = Fault.DIFFERENCE_UNIT, trials[0].misfit + HALVED / 2
    fitting = [t.mistake for t in trials if t.mistake.fault is fault and t.misfit < worst]
    fitting.sort(key=lambda each: -each.of_differences)
    return Verdict(fault.finding(', or '.join(each.detail for each in fitting)))


def _named(alike: list[Mistake]) -> Verdict:
    """Name the best of hypotheses that fit alike, or list them if they blame different things."""
    best, ids = alike[0], alike[0].anchors.id
    assert best.fault is not None
    first = {each.fault: each for each in reversed(alike)}
    if offsets := first.get(Fault.UNEQUAL_OFFSETS):
        if best.fault in DELAYED:  # which is a simpler case of the same
            return _named([each for each in alike if each.fault is not offsets.fault])
        if Fault.MOVED in first and best.fault in (Fault.MOVED, Fault.UNEQUAL_OFFSETS):
            moved = ids[[each.rows[0] for each in alike if each.fault is Fault.MOVED]]
            return Verdict(Fault.PLACE_OR_OFFSETS.finding(anchors=moved), offsets, rivalled=True)
        alike = [each for each in alike if each.fault not in DELAYED]
    if (
        best.fault is Fault.SWAPPED
        and len(pairs := [m for m in alike if m.fault is best.fault]) > 1
    ):
        names = dict.fromkeys(ids[row] for pair in pairs for row in pair.rows)
        return Verdict(
            best.fault.finding(', or '.join(pair.detail for pair in pairs) + ',', names)
        )
    places, kinds = {m.rows for m in alike if m.rows}, {m.fault for m in alike if m.rows}
    if (best.rows and len(places) > 1) or (best.fitted and len(kinds) > 1):
        return Verdict(either(alike))
    others = [m.finding() for m in first.values() if m.is_convention and m.fault is not best.fault]
    mends = [best.finding().mend, *[f'if not, it fits too that {each}' for each in others]]
    return Verdict(replace(best.finding(), mend='; '.join(mends)), best)


def _state(fault: Fault) -> str:
    return _STATES.get(fault, fault.name.lower().replace('_', ' '))


def _of_clean(misfits: Floats, links: Links) -> Floats:
    """Return the misfit, along the last axis, of snapshots that reflections have not spoilt."""
    share = _CLEAN**2 if links.paired.any() else _CLEAN  # a difference has two arrivals to spoil
    return np.asarray(np.quantile(misfits, share, axis=-1))


def _disagreement(given: Trial) -> list[Verdict]:
    """Say by how much, and for which anchors, if most snapshots fit worse than any noise does."""
    links, rays = given.links, given.links.rays
    residuals = Likelihood(links, given.position)
    weights = rays.weight + 1e-30
    squares = residuals.chi2 / weights
    squares *= links.broadcast(links.constraints / np.maximum(given.freedom, 1))
    allowed = np.maximum(9 / weights, np.square(_WORST_NOISE)[:, None])
    allowed[0] += (_LAG * residuals.sight.distance) ** 2
    excess = links.total(squares / allowed) / np.maximum(links.total(links.quantities), 1)
    parts, blamed = [], set()
    for kind in (_of_clean(excess, links) > 1).nonzero()[0]:
        measured = links.quantities[kind] > 0
        errors, anchor = np.sqrt(squares[kind, measured]), rays.anchor[measured]
        sizes = {row: np.median(errors[anchor == row]) for row in np.unique(anchor).tolist()}
        worst = max(sizes.values())
        blamed |= {row for row, size in sizes.items() if size > 0.6 * worst}
        degrees = min(math.degrees(worst), 180)
        lengths = 'ranges' if links.ranged.any() else 'range differences'
        parts.append(
            f'directions by {degrees:.0f} degrees' if kind else f'{lengths} by {worst:.1f} m'
        )
    names = given.mistake.anchors.id[sorted(blamed)]
    return [Verdict(Fault.DISAGREEMENT.finding(' and '.join(parts), names))] if parts else []

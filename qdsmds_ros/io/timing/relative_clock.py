"""How one free-running clock reads against another, from signals that both have timed.

The model is the usual one of a quartz clock: an offset, a drift that takes a random walk, and a
rate of drift, as while a crystal warms up. Neither the walk nor the readings' noise is known. So a
bank of Kalman filters tries ratios of the two, each learns the noise that goes with its ratio, and
they are weighed by their likelihoods (multiple-model estimation). Offsets are in metres of the
signal's path, and the filters' covariances are in units of their noise variances.
"""

import numpy as np

_WALKS = np.logspace(-2, 6, 9)  # 1/s^3, the variance that a drift gains in a second
_RATE_TIME = 10.0  # s, in which the rate's own walk moves the drift about as far
_FIRST_NOISE = 0.02  # m^2, of the difference of two arrivals that are good to 0.1 m
_LEAST_NOISE = 1e-6  # m^2
_FIRST_DRIFT = 1e-3  # far beyond any crystal's
_FIRST_RATE = 2e-8  # 1/s, about 1 ppm in a minute
_STATES = 3
_KEPT = 0.98  # of the evidence at each signal, so that about 50 count
_DEGREES = 4.0  # of freedom of Student's t, as which an innovation is scored
_OUTLIER = 9.0  # variances; a larger innovation pulls no harder
_JUMP = 1e4  # variances; no reflection is that long, so a clock was reset or a signal mistaken
_STRIKES = 4  # outliers in a row that break the model; a jump counts as two
_OVERDUE = 2.0  # of the usual intervals between signals


class RelativeClock:
    """Predicts how far the second clock has gained on the first since their last signal."""

    def __init__(self, speed: float) -> None:
        """Start from one signal, of that speed in m/s."""
        first = [1, *np.square([_FIRST_DRIFT * speed, _FIRST_RATE * speed]) / _FIRST_NOISE]
        self._state = np.zeros((len(_WALKS), _STATES))
        self._covariance = np.tile(np.diag(first), (len(_WALKS), 1, 1))
        self._noise, self._evidence = np.full(len(_WALKS), _FIRST_NOISE), 2.0
        self._log_likelihood = np.zeros(len(_WALKS))
        self._doubt = 0.0  # m^2, the square of the last innovation if it was an outlier
        self._signals, self._interval = 1, 0.0
        self._strikes = 0  # of the latest signals in a row that did not fit
        self._mix()

    @property
    def settled(self) -> bool:
        """Say whether there have been more signals than unknowns, so that they were checked."""
        return self._signals > _STATES + 1

    @property
    def broken(self) -> bool:
        """Say whether the signals have stopped fitting, as after a restart."""
        return self._strikes >= _STRIKES

    def gain(self, elapsed: float) -> float:
        """Return the metres gained, `elapsed` seconds after the last signal that was used."""
        offset, drift, rate = self._mean
        return offset + elapsed * (drift + elapsed * rate / 2)

    def variance(self, elapsed: float) -> float:
        """Return the variance with which `gain` should be weighed.

        Once signals are overdue, one error stays for many intervals and does not average out.
        """
        repeats = abs(elapsed) / (_OVERDUE * self._interval) if self._interval else 1.0
        return self._predicted_variance(elapsed) * max(repeats, 1.0) + self._doubt

    def update(self, elapsed: float, gained: float) -> bool:
        """Take the next signal, and say whether it was used. Later gains then count from it."""
        square = (gained - self.gain(elapsed)) ** 2
        chi2 = square / (self._predicted_variance(elapsed) + self.noise)
        if elapsed <= 0 and chi2 <= _JUMP:  # it was reported out of turn
            return False
        self._doubt = square if chi2 > _OUTLIER else 0.0
        self._strikes = self._strikes + 1 + (chi2 > _JUMP) if chi2 > _OUTLIER else 0
        if chi2 > _JUMP:
            return False
        self._predict(elapsed)
        self._correct(gained)
        self._state[:, 0] -= gained
        self._signals += 1
        self._interval += (elapsed - self._interval) / min(self._signals - 1, 1 / (1 - _KEPT))
        self._mix()
        return True

    def _predict(self, t: float) -> None:
        transition = np.array([[1, t, t**2 / 2], [0, 1, t], [0, 0, 1]])
        of_drift = np.array([[t**3 / 3, t**2 / 2, 0], [t**2 / 2, t, 0], [0, 0, 0]])
        of_rate = np.array(
            [
                [t**5 / 20, t**4 / 8, t**3 / 6],
                [t**4 / 8, t**3 / 3, t**2 / 2],
                [t**3 / 6, t**2 / 2, t],
            ]
        )
        self._state = self._state @ transition.T
        self._covariance = transition @ self._covariance @ transition.T
        self._covariance += _WALKS[:, None, None] * (of_drift + of_rate / _RATE_TIME**2)

    def _correct(self, gained: float) -> None:
        innovation, spread = gained - self._state[:, 0], self._covariance[:, 0, 0] + 1
        chi2 = innovation**2 / (spread * self._noise)
        widened = spread * np.maximum(chi2 / _OUTLIER, 1)
        gain = self._covariance[:, :, 0] / widened[:, None]
        self._state += gain * innovation[:, None]
        self._covariance -= gain[:, :, None] * gain[:, None, :] * widened[:, None, None]
        cost = np.log(spread * self._noise) + (_DEGREES + 1) * np.log1p(chi2 / _DEGREES)
        self._log_likelihood = _KEPT * self._log_likelihood - cost / 2
        if self._signals >= _STATES:  # the first signals only fix the state
            self._evidence = _KEPT * self._evidence + 1
            self._noise *= 1 + (np.minimum(chi2, _OUTLIER) - 1) / self._evidence
            self._noise = np.maximum(self._noise, _LEAST_NOISE)

    def _mix(self) -> None:
        """Reduce the bank to one mean and one covariance, in plain floats for the many tags."""
        weight = np.exp(self._log_likelihood - self._log_likelihood.max())
        weight /= weight.sum()
        mean, scaled = weight @ self._state, weight * self._noise
        apart = self._state - mean
        mixed = (scaled[:, None, None] * self._covariance).sum(0) + apart.T * weight @ apart
        self._mean: list[float] = mean.tolist()
        self._mixed: list[list[float]] = mixed.tolist()
        self._walk = float(scaled @ _WALKS)
        self.noise = float(scaled.sum())  # m^2, of the difference of two arrivals

    def _predicted_variance(self, t: float) -> float:
        (p00, p01, p02), (_, p11, p12), (_, _, p22) = self._mixed
        known = p00 + t * (2 * p01 + t * (p11 + p02 + t * (p12 + t * p22 / 4)))
        return max(known, 0.0) + self._walk * abs(t**3 / 3 + t**5 / 20 / _RATE_TIME**2)

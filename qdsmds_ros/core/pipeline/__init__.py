"""From measurements to estimates, tick by tick: intake, buffer and estimator."""

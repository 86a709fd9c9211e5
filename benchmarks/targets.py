"""Showing a figure so that a missed target stands out."""

import math


def judged(value: float, low: float = -math.inf, high: float = math.inf, form: str = '.2f') -> str:
    """Format `value`, and mark it unless it lies between `low` and `high`."""
    return f'{value:{form}}' + ('' if low <= value <= high else ' **MISSED**')

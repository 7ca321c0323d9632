"""How a stage tells its caller how far it is, without printing."""

from collections.abc import Callable

Progress = Callable[[str, float, float], None]
"""Called with the stage's name, the work done, and the work in all."""


def no_progress(stage: str, done: float, total: float) -> None:
    """Report nothing."""

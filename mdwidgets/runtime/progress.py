"""Progress reports, which are also the points at which work can be cancelled."""

from collections.abc import Callable
from dataclasses import dataclass, replace

ProgressCallback = Callable[[float, str], None]
"""Called with the fraction done and the stage's name. Raise `Cancelled` in it to stop."""

POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Progress:
    """A user's callback, or none, mapped onto one stretch of the whole job.

    It is a `ProgressCallback` itself, so it can be handed to any function's ``progress``.

    Examples
    --------
    >>> report = Progress(lambda done, label: print(done, label))
    >>> report.span(0.5, 1.0, "Clustering")(0.5)
    0.75 Clustering
    """

    callback: ProgressCallback | None = None
    start: float = 0.0
    stop: float = 1.0
    label: str = ""

    def __call__(self, fraction: float, label: str = "") -> None:
        if self.callback is not None:
            self.callback(self._overall(fraction), label or self.label)

    def span(self, start: float, stop: float, label: str = "") -> "Progress":
        """The part of this stretch between two fractions of it."""
        return replace(
            self, start=self._overall(start), stop=self._overall(stop), label=label or self.label
        )

    def _overall(self, fraction: float) -> float:
        return self.start + (self.stop - self.start) * min(max(fraction, 0.0), 1.0)

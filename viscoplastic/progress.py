"""Progress of a long solve, on a terminal or in a notebook. Elsewhere there is only the log."""

import logging
import sys
import time

logger = logging.getLogger("viscoplastic")
_DELAY = 2.0  # seconds before a solve counts as long
_BAR = 20  # characters


class Progress:
    """One line that each step rewrites, below a lasting line for each finished mesh or case."""

    def __init__(self, wanted: bool | None) -> None:
        self._wanted, self._stream, self._began = wanted, sys.stderr, time.perf_counter()
        self._steps, self._width = 0, 0
        self._unseen: list[str] = []

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._width:
            self._write("", "\r")

    @property
    def seconds(self) -> float:
        """The time since the work began."""
        return time.perf_counter() - self._began

    def step(self, residual: float) -> None:
        """Tell of one more residual."""
        line = f"step {self._steps}: residual {residual:.1e} after {self.seconds:.0f} s"
        self._steps += 1
        logger.info(line)
        if self._catch_up():
            self._write(line, "")

    def time(self, time: float, share: float) -> None:
        """Tell of one more step in time, which has covered this share of the run, or 0."""
        self._steps += 1
        line = f"t = {time:.4g} after {self._steps} steps and {self.seconds:.0f} s"
        logger.info(line)
        if self._catch_up():
            bar = f"[{'#' * round(_BAR * share):<{_BAR}}] {share:4.0%}  " if share else ""
            self._write(bar + line, "")

    def done(self, line: str) -> None:
        """Tell of a finished stage, and count the steps from zero again."""
        logger.info("%s", line)
        self._steps = 0
        self._unseen.append(line)
        self._catch_up()

    def _catch_up(self) -> bool:
        """Whether progress is shown by now. If so, print the lasting lines that were held back."""
        stream = self._stream
        # A notebook's stream is no terminal, but it does return the carriage.
        notebook = "ipykernel" in sys.modules and stream is not sys.__stderr__
        watched = stream is not None and (notebook or stream.isatty())
        if not (self._wanted or (self._wanted is None and watched and self.seconds > _DELAY)):
            return False
        while self._unseen:
            self._write(self._unseen.pop(0), "\n")
        return True

    def _write(self, line: str, end: str) -> None:
        print(f"\r{line:<{self._width}}", end=end, file=self._stream, flush=True)
        self._width = 0 if end else max(self._width, len(line))

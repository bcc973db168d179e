"""``search.time_limit``, shared out among the stages of a fit."""

import math
import time
from dataclasses import dataclass, field

SEARCH, FINAL_FIT, CALIBRATION = (
    0.35,
    0.55,
    0.75,
)  # the share of the limit by which each ends; the rest is for the report


@dataclass
class Clock:
    """It reads the time of day, so that a copy on another machine runs out together with it."""

    limit: float = math.inf  # seconds
    share: float = FINAL_FIT  # of the limit, at which the present stage ends
    start: float = field(default_factory=time.time)
    has_cut: bool = False  # whether it has ever run out

    def is_out(self) -> bool:
        out = time.time() - self.start > self.share * self.limit
        self.has_cut |= out
        return out

"""What a kernel is compiled from. Everything else reaches it at run time."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from codegen.kernel.formulas import Shape
    from codegen.kernel.lanes import Lanes
    from codegen.kernel.path import Path

SIDES = (("lower", 1.0), ("upper", -1.0))  # with the direction that leads inwards


class Kind(Enum):
    """How the kernel treats an end."""

    OPEN = "open"  # infinitely far
    ABSORBING = "absorbing"
    REFLECTING = "reflecting"
    SINGULAR = "singular"  # the noise vanishes or a coefficient diverges, a finite time away
    NATURAL = "natural"  # a finite point that takes for ever to approach


class Status(IntEnum):
    """Why a path ended."""

    LOWER = -1
    TIME_UP = 0
    UPPER = 1
    PAST_LOWER_CUTOFF = -2
    PAST_UPPER_CUTOFF = 2
    STEP_LIMIT = 3
    BLOWN_UP = 4
    OBSERVER = 5
    KILLED = 6
    BAD_RATE = 7  # the killing rate was negative or undefined


class Step(NamedTuple):
    """A step of a scalar path. One that ends the path is cut short at the end, in x1 and h."""

    t: Lanes
    h: Lanes
    x0: Lanes
    x1: Lanes
    noise: Lanes  # at x0
    push: Lanes  # how far a reflecting end moved the path: positive from the lower end
    stay: Lanes  # the time that a sticky end then held it, which is not in h


@dataclass(frozen=True)
class Observer:
    """What is recorded along a path. Its methods are traced once, as if for a single path.

    Subclasses are frozen dataclasses whose fields hold only what changes the code; numbers and
    arrays come from `path.number` and `path.load`.
    """

    def begin(self, path: Path) -> None:
        """Give variables their first values."""

    def longest_step(self, path: Path, drift: Lanes, noise: Lanes) -> Lanes | None:
        """A limit on the next step, which is heeded when steps adapt."""
        return None

    def step(self, path: Path, step: Step) -> None:
        """Account for a step of a scalar path. `path.finish(Status.OBSERVER)` ends the path."""

    def arrive(self, path: Path, stop: Lanes) -> None:
        """The path has landed on the stop with this index."""

    def end(self, path: Path) -> None:
        """Record what was gathered."""


@dataclass(frozen=True)
class Design:
    """The shape of a simulation. Shapes take the components of the state, then the time."""

    drift: tuple[Shape, ...]
    noise: tuple[tuple[tuple[int, Shape], ...], ...]  # by column: (row, entry) where not zero
    method: str
    kinds: tuple[Kind, Kind] = (Kind.OPEN, Kind.OPEN)
    moving: tuple[Shape | None, Shape | None] = (None, None)  # an end's position, if it moves
    adaptive: bool = False
    cutoffs: bool = False
    timetabled: bool = False  # steps land on each time of the input `timetable`, which ends in inf
    clipped: tuple[int, ...] = ()  # components of a system that have a domain to keep to
    observers: tuple[Observer, ...] = ()
    killing: Shape | None = None  # the rate
    resets: bool = False
    holding: tuple[bool, bool] = (False, False)  # whether a reflecting end is elastic or sticky
    per_path: tuple[str, ...] = ()  # numbers that each path reads from the array `each.<name>`

    @property
    def has_events(self) -> bool:
        """Whether a path carries clocks."""
        return self.killing is not None or self.resets or any(self.holding)

    @property
    def may_collapse(self) -> bool:
        """Whether the two ends could meet."""
        return any(self.moving) and Kind.OPEN not in self.kinds

    @property
    def is_paced(self) -> bool:
        """Whether the length of a step depends on the path."""
        has_edge = Kind.SINGULAR in self.kinds or Kind.NATURAL in self.kinds
        return self.adaptive or has_edge or self.may_collapse or self.has_events

    @property
    def is_bare(self) -> bool:
        """Whether scalar paths take fixed steps with no end to meet, and no step is observed."""
        watched = any(type(observer).step is not Observer.step for observer in self.observers)
        free = len(self.drift) == 1 and set(self.kinds) == {Kind.OPEN}
        return free and not (watched or self.is_paced)

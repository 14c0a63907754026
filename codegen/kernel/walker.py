"""The kernel: lanes take paths from a range, step them to their end, and take the next."""

import math
import operator
from collections.abc import Callable
from functools import lru_cache, reduce

from codegen.kernel import ends, events
from codegen.kernel.design import Design, Kind, Status, Step
from codegen.kernel.lanes import WIDEST, WIDTH, Lanes
from codegen.kernel.native import COMPILING, Native, has_wide_registers
from codegen.kernel.pace import next_step
from codegen.kernel.path import Path
from codegen.kernel.schemes import SCHEMES, Column, Start, Vector, euler

_LANDING_SLACK = 1 + 1e-6  # a step stretches this much to land on a stop, leaving no sliver
_BATCH = 8  # steps between refills of the lanes, whose Gaussians are made together
_BARE_BATCH = 32  # where paths end together, no lane waits for a refill


def kernel_for(design: Design) -> Native:
    """The compiled kernel of a design, from memory, from disk or afresh."""
    with COMPILING:
        return _kernel_for(design)


@lru_cache(maxsize=256)
def _kernel_for(design: Design) -> Native:
    path = Path(design, WIDEST if design.is_bare and has_wide_registers() else WIDTH)
    path["next row"] = path.lane.like(0)
    path["row"] = path.lane.like(-1)
    path["occupied"], path["running"] = True, False
    # Tracing must meet each variable's first value before its uses; this block never runs.
    with path.where(path.constant(False)):
        _begin(path)
    with path.loop(lambda: path["occupied"] & ~path.is_raised("interrupt"), masked=False):
        with path.where(path["occupied"] & ~path["running"]):
            with path.where(path["row"] >= 0):
                _end(path)
            path["row"] = path.take_tickets("next row")
            path["occupied"] = path["row"] < path.word("count")
            with path.where(path["occupied"]):
                _begin(path)
        _batch(path)
    return Native(path)


def _begin(path: Path) -> None:
    index = path.word("first") + path["row"]
    for name in path.design.per_path:
        path[f"own.{name}"] = path.load(f"each.{name}", index)
    path.random.seed(path.number("index").to_word() if path.design.per_path else index)
    for i in range(path.size):
        path[f"x.{i}"] = path.number(f"x0.{i}")
    path["elapsed"] = path["steps"] = path["stop"] = path["status"] = 0.0
    path["stop time"] = path.number("first stop")
    path["pace"] = math.inf
    if path.design.timetabled:
        path["entry"], path["entry time"] = 0.0, path.load("timetable", 0)
    path["running"] = True
    events.begin(path)
    for observer in path.design.observers:
        observer.begin(path)
    with path.where(abs(path.number("start status")) > 0.0):
        path.finish(path.number("start status"))


def _end(path: Path) -> None:
    for name in ("elapsed", "steps", "status"):
        path.record(name, path[name])
    for i, value in enumerate(path.clipped(path.state)):
        path.record("final", value, i)
    for observer in path.design.observers:
        observer.end(path)


def _batch(path: Path) -> None:
    length = _BARE_BATCH if path.design.is_bare else _BATCH
    normals = [path.random.many_normals(length // 2) for _ in path.design.noise]
    uniforms = path.random.many_uniforms(length) if path.sides(Kind.ABSORBING) else None

    def steps(step: Callable[[Path, Vector, Lanes | None], object]) -> None:
        with path.repeat(length) as turn, path.where(path["running"]):
            uniform = None if uniforms is None else uniforms[turn]
            step(path, [batch[turn] for batch in normals], uniform)

    if path.design.is_paced:
        return steps(_careful_step)
    # Most batches of fixed steps meet no stop and no limit, and need not look for them.
    ahead = path["stop time"]
    if path.design.timetabled:
        ahead = ahead.at_most(path["entry time"])
    clear = ahead - path["elapsed"] > path.number("dt") * (length + 1)
    clear &= path["steps"] + length < path.number("max steps")
    with path.where(clear & path["running"]):
        steps(_full_step)
        with path.where(path["running"] & ~_is_finite(path)):
            path.finish(Status.BLOWN_UP)
    with path.where(~clear & path["running"]):
        steps(_careful_step)


def _is_finite(path: Path) -> Lanes:
    return reduce(operator.and_, (value.is_finite() for value in path.state))


def _coefficients(path: Path) -> tuple[Vector, list[Column]]:
    x, t, columns = path.state, path.t, range(len(path.design.noise))
    return path.field.drift(x, t), [path.field.noise(j, x, t) for j in columns]


def _full_step(path: Path, normals: Vector, uniform: Lanes | None) -> None:
    h = path.number("dt")
    _advance(path, Start(path.state, path.t, *_coefficients(path), h, h.sqrt(), normals), uniform)


def _careful_step(path: Path, normals: Vector, uniform: Lanes | None) -> None:
    """A step that may be adapted, may land on a stop, and may be the last allowed."""
    drift, noise = _coefficients(path)
    paced = path.design.is_paced
    h = next_step(path, drift[0], abs(noise[0][0])) if paced else path.number("dt")
    if path.design.has_events:
        h = events.shortened(path, h)
    remaining = path["stop time"] - path["elapsed"]
    lands = h * _LANDING_SLACK >= remaining
    h = lands.select(remaining, h)
    if path.design.timetabled:
        until_entry = path["entry time"] - path["elapsed"]
        enters = h >= until_entry
        lands &= until_entry >= remaining
        h = h.at_most(until_entry)
    _advance(path, Start(path.state, path.t, drift, noise, h, h.sqrt(), normals), uniform)
    if any(path.design.holding):
        # A sticky end may have held the path past a stop or an entry, or cut the step short.
        with path.where((path["stay"] > 0.0) & (path["elapsed"] > path["stop time"])):
            path["running"] = True
        whole = (path["h"] >= h) & path["stay"].equals(0.0)
        lands = (lands & whole) | (path["elapsed"] >= path["stop time"])
    if path.design.timetabled:
        _pass_entries(path, enters & whole if any(path.design.holding) else enters)

    finite, tired = _is_finite(path), path["steps"] >= path.number("max steps")
    with path.where((lands | tired | ~finite) & path["running"]):
        with path.where(lands & finite):
            _land(path)
        with path.where((tired | ~finite) & path["running"]):
            path.finish(finite.select(Status.STEP_LIMIT, Status.BLOWN_UP))


def _pass_entries(path: Path, enters: Lanes) -> None:
    with path.where(enters & path["running"]):
        path["elapsed"] = path["entry time"]
    with path.loop(lambda: (path["entry time"] <= path["elapsed"]) & path["elapsed"].is_finite()):
        path["entry"] += 1.0
        path["entry time"] = path.load("timetable", path["entry"])


def _advance(path: Path, start: Start, uniform: Lanes | None) -> None:
    moved = SCHEMES[path.design.method](path.field, start)
    if path.sides(Kind.ABSORBING, Kind.SINGULAR, Kind.NATURAL):
        # A scheme's trial points may lie on an end, where the model may be undefined.
        moved = [moved[0].is_finite().select(moved[0], euler(path.field, start)[0])]
    for i, value in enumerate(moved):
        path[f"x.{i}"] = value
    path["h"] = start.h
    if path.size == 1 and len(start.normals) == 1:
        path["kick"] = start.noise[0][0] * start.h.sqrt() * start.normals[0]
        noise = abs(start.noise[0][0])
        step = Step(start.t, start.h, start.x[0], path.x, noise, *[path.constant(0.0)] * 2)
        _meet_ends(path, step, uniform)
    path["elapsed"] += path["h"] + path["stay"] if any(path.design.holding) else path["h"]
    path["steps"] += 1.0


def _meet_ends(path: Path, step: Step, uniform: Lanes | None) -> None:
    path["push"], path["bounced"] = 0.0, False
    path["stay"], path["is reset"] = 0.0, False
    if path.sides(Kind.SINGULAR):
        with path.where(ends.in_singular_zone(path, step.x0)):
            ends.bessel_step(path, step.x0, step.t, step.h)
    path["x.0"] = path.mirrored(path.x, step.t, Kind.SINGULAR, Kind.NATURAL)
    ends.reflect(path, step._replace(x1=path.x))
    if uniform is not None:
        ends.absorb(path, step._replace(x1=path.x), uniform)
    taken = step._replace(x1=path.x, h=path["h"], push=path["push"], stay=path["stay"])
    for observer in path.design.observers:
        observer.step(path, taken)
    events.befall(path, taken)
    if path.design.cutoffs:
        ends.cut_off(path)


def _land(path: Path) -> None:
    path["elapsed"] = path["stop time"]
    for observer in path.design.observers:
        observer.arrive(path, path["stop"])
    path["stop"] += 1.0
    more: Lanes = path["stop"] < path.number("stop count")
    with path.where(more):
        path["stop time"] = path.load("stops", path["stop"])
    with path.where(~more):
        path.finish(Status.TIME_UP)

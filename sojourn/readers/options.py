"""What a user says about a file, for its reader."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from numeric.recordings.options import whole
from numeric.recordings.roles import Columns
from sojourn.readers.cells import MISSING
from sojourn.readers.limits import MAX_BYTES


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of `read_paths` that concern the file; None where one was not given."""

    columns: Columns = field(default_factory=Columns)
    missing: str | float | Sequence[str | float] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int | None = None
    sheet: str | int | None = None
    channel: int | None = None
    max_bytes: int = MAX_BYTES
    join_sweeps: bool = False  # those that follow without a pause

    @property
    def given(self) -> set[str]:
        """The names of the options that only some formats take."""
        values: dict[str, Any] = {f.name: getattr(self, f.name) for f in fields(self)}
        values |= self.columns._asdict()
        general = {"columns", "max_bytes", "join_sweeps"}
        return {name for name, value in values.items() if value is not None} - general

    @cached_property
    def limit(self) -> int:
        return whole(self.max_bytes, "max_bytes", 1)

    @cached_property
    def skipped_lines(self) -> int:
        return whole(self.skip or 0, "skip", 0)

    @cached_property
    def missing_marks(self) -> frozenset[str]:
        marks = [self.missing] if isinstance(self.missing, str | int | float) else self.missing
        return MISSING | {str(mark).strip().lower() for mark in marks or []}

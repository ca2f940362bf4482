"""What is known of a value that holds a draw, until the value is released.

A value is released when it is used in a way that is not followed. From then on the observer is
taken to know it, which can only raise the loss, so a release is always safe.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from audit.programs.cut.forms import Form
from mechanisms.arrays import Array, Integers
from mechanisms.draws.site import Place

RETURNED = "return"
"""The use of a value that is first read after the call has ended."""


class Manner(NamedTuple):
    """How far values are followed. Each manner gives an upper bound, and none suits all code.

    Attributes:
        lazy: Follow a value on after its noise is added, so that later noise counts too.
        adopting: Follow it even into an array that existed before, as in `total += noise`.
    """

    lazy: bool
    adopting: bool


MANNERS = Manner(True, False), Manner(True, True), Manner(False, False)


class Source(Protocol):
    """Where the draws of a value come from: the noise of a run, or one call for uniform draws."""

    @property
    def manner(self) -> Manner:
        """That of the run."""

    def has_ended(self) -> bool:
        """Whether the function has returned."""

    def tick(self) -> int:
        """Counts an operation that was followed, and gives the count."""

    def add(self, form: Form, place: Place) -> None:
        """Notes that these draws were added to something here."""

    def release(self, buffer: "Buffer", form: Form, use: str) -> Array | None:
        """The values that are to stand in for the buffer's, if any are."""

    def compare(self, form: Form, thresholds: Array) -> bool:
        """Whether it takes this comparison in hand, so that nothing need be released."""


@dataclass(eq=False)
class Buffer:
    """Values that share memory.

    Attributes:
        form: None once they are released.
        place, added: Where noise was added to something, or else was drawn; and which of the two.
        born: The tick at which they were last computed.
        on_release: What gives each of its tensors its own class back.
    """

    source: Source
    value: Any
    form: Form | None
    place: Place
    added: bool
    born: int
    on_release: list[Callable[[], None]] = field(default_factory=list)

    def release(self, use: str) -> None:
        """`use` names the operation that is not followed."""
        form, self.form = self.form, None
        if form is None:
            return
        for restore in self.on_release:
            restore()
        if (
            handed := self.source.release(self, form, RETURNED if self.source.has_ended() else use)
        ) is None:
            return
        if isinstance(self.value, np.ndarray):
            self.value[...] = handed.reshape(self.value.shape)
        elif is_tensor(self.value):
            self.value.copy_(sys.modules["torch"].from_numpy(handed).reshape(self.value.shape))
        else:
            self.value = type(self.value)(handed[0])


@dataclass(eq=False)
class Tag:
    """A buffer's values, or a `view` of them that shows those at the places `shown`."""

    buffer: Buffer
    view: Any = None
    shown: Integers | None = None

    @property
    def value(self) -> Any:
        """As the program would have it without the audit."""
        return self.buffer.value if self.view is None else self.view

    @cached_property
    def places(self) -> Integers:
        """In the buffer, in the shape of the value."""
        if self.shown is not None:
            return self.shown
        shape = shape_of(self.value)
        return np.arange(math.prod(shape)).reshape(shape)

    @property
    def whole(self) -> Form:
        """The buffer's form. It must not have been released."""
        assert self.buffer.form is not None
        return self.buffer.form

    @property
    def form(self) -> Form:
        """That of its own values."""
        return self.whole if self.shown is None else self.whole.take(self.shown)

    def assign(self, form: Form) -> None:
        """After its values have been changed in place."""
        self.buffer.form = form if self.shown is None else self.whole.put(self.shown, form)


def is_tensor(value: object) -> bool:
    """Without loading torch."""
    return (torch := sys.modules.get("torch")) is not None and isinstance(value, torch.Tensor)


def shape_of(value: Any) -> tuple[int, ...]:
    """That of a number, a nest of lists, an array or a tensor."""
    return tuple(value.shape) if hasattr(value, "shape") else np.shape(value)


def as_numpy(value: Any) -> np.ndarray:
    """With the same memory, where that is possible."""
    return np.asarray(value.detach().cpu().numpy() if is_tensor(value) else value)


def flat(value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """A copy in double precision, after broadcasting to any `shape`."""
    array = as_numpy(value)
    if shape is not None and not array.ndim and array.dtype.kind in "fiub":
        return np.full(math.prod(shape), array, np.float64)
    if shape is not None and array.shape != shape:
        array = np.broadcast_to(array, shape)
    return array.astype(np.float64, casting="same_kind", order="C").ravel()


def can_hold_noise(value: Any) -> bool:
    """Half precision is so coarse that it counts as rounding."""
    if is_tensor(value):
        return bool(value.dtype.is_floating_point and value.dtype.itemsize >= 4)
    if type(value) is np.ndarray:
        return value.dtype.char in "fd"
    return type(value) in (float, np.float64, np.float32)

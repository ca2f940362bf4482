"""A number or a NumPy array that carries a tag, and poses as the value that it stands for."""

import copy
import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from audit.programs.cut.following import Call, follow, names, released, tags_among
from audit.programs.cut.tags import Tag, is_tensor


def tagged(value: Any, tag: Tag) -> Any:
    """The value as the program gets it."""
    if not is_tensor(value):
        return StandIn(tag)
    from audit.programs.cut.tensors import tagged_tensor

    return tagged_tensor(value, tag, tagged)


class StandIn:
    """It is no subclass of an array, so that compiled code cannot read it without asking."""

    IS_TAGGED = True
    __slots__ = ("tag",)
    tag: Tag

    def __init__(self, tag: Tag) -> None:
        object.__setattr__(self, "tag", tag)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.tag.value)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # such as the address of its memory
            raise AttributeError(name)
        if not callable(getattr(self.tag.value, name)):
            return follow(Call(name, operator.attrgetter(name), [self], {}), tagged)

        def method(value: Any, *args: Any, **kwargs: Any) -> Any:
            return getattr(value, name)(*args, **kwargs)

        return lambda *args, **kwargs: follow(Call(name, method, [self, *args], kwargs), tagged)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(released(self, name), name, value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        array = np.asarray(released(self, "array"), dtype)
        return array.copy() if copy else array

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        function = getattr(ufunc, method)
        if kwargs.keys() == {"out"} and kwargs["out"][0] is args[0] and method == "__call__":
            in_place = Call(name, lambda *own: function(*own, out=own[0]), args, {}, True)
            return follow(in_place, tagged)
        return follow(Call(name, function, args, kwargs), tagged)

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
        if not tags_among([*args, *kwargs.values()]) and not _among(self, [args, *kwargs.values()]):
            return function._implementation(*args, **kwargs)  # it is in some other container
        return follow(Call(function.__name__, function, args, kwargs), tagged)

    @classmethod
    def __torch_function__(cls, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        from audit.programs.cut.tensors import follow_torch

        return follow_torch(function, args, kwargs or {}, tagged)

    def __iter__(self) -> Iterator[Any]:
        return (self[place] for place in range(len(self.tag.value)))  # type: ignore[index]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return operator.getitem, ([released(self, "pickle")], 0)

    def __deepcopy__(self, _: object) -> Any:
        return follow(Call("deepcopy", copy.deepcopy, [self], {}), tagged)


def _among(wanted: object, values: Any) -> bool:
    nested = type(values) in (list, tuple)
    return any(_among(wanted, value) for value in values) if nested else values is wanted


def _method(name: str, function: Any, *, swapped: bool = False, in_place: bool = False) -> Any:
    def method(self: StandIn, *others: Any) -> Any:
        args = [*others, self] if swapped else [self, *others]
        changes = in_place and isinstance(self.tag.value, np.ndarray)
        return follow(Call(name, function, args, {}, changes), tagged)

    return method


for _name in ("add", "sub", "mul", "truediv", "matmul", "floordiv", "mod", "pow"):
    _plain, _changing = getattr(operator, _name), getattr(operator, f"i{_name}")
    setattr(StandIn, f"__{_name}__", _method(_name, _plain))
    setattr(StandIn, f"__r{_name}__", _method(_name, _plain, swapped=True))
    setattr(StandIn, f"__i{_name}__", _method(_name, _changing, in_place=True))
for _name in names("lt le gt ge eq ne neg pos abs getitem setitem contains"):
    setattr(StandIn, f"__{_name}__", _method(_name, getattr(operator, _name)))
_OTHERS: list[Any] = [len, bool, int, round, hash, str, repr, format, divmod, complex, copy.copy]
for _other in [*_OTHERS, math.floor, math.ceil, math.trunc]:
    setattr(StandIn, f"__{_other.__name__}__", _method(_other.__name__, _other))
setattr(StandIn, "__float__", _method("number", float))  # noqa: B010

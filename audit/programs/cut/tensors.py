"""A tensor that carries a tag. This module is loaded only once the user's code has loaded torch."""

import weakref
from typing import Any

import torch

from audit.programs.cut.following import Call, Tagging, follow
from audit.programs.cut.tags import Tag

_OPERATORS = {"radd": "add", "rmul": "mul", "array": "numpy.array", "float": "number"}
_IN_PLACE = ("iadd", "isub", "imul", "idiv", "itruediv")


class TaggedTensor(torch.Tensor):
    """A tensor is given this class in place, so that all who hold it see the tag."""

    IS_TAGGED = True
    tag: Tag
    tagging: Tagging

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return follow_torch(func, args, kwargs or {}, cls.tagging)


def tagged_tensor(tensor: Any, tag: Tag, tagging: Tagging) -> Any:
    """A tensor of a class of its own, such as a parameter, cannot be tagged, so it is released."""
    if type(tensor) not in (torch.Tensor, TaggedTensor):
        tag.buffer.release("add")
        return tensor
    TaggedTensor.tagging = tagging
    tensor.tag, tensor.__class__, held = tag, TaggedTensor, weakref.ref(tensor)

    def restore() -> None:
        if type(alive := held()) is TaggedTensor:
            alive.__class__ = torch.Tensor  # type: ignore[assignment]
            del alive.tag

    tag.buffer.on_release.append(restore)
    return tensor


def follow_torch(function: Any, args: Any, kwargs: dict[str, Any], tagging: Tagging) -> Any:
    """As `follow`, for a function, a method or an attribute of torch."""
    name = getattr(function, "__name__", "")
    if name in ("__get__", "__set__"):
        name = getattr(function.__self__, "__name__", "") + "=" * (name == "__set__")
    bare = name.strip("_")
    if name.startswith("__"):
        in_place = bare in _IN_PLACE
        bare = bare[1:] if in_place else _OPERATORS.get(bare, bare)
    else:
        in_place = name.endswith("_")
    with torch._C.DisableTorchFunctionSubclass():
        return follow(Call(bare, function, args, kwargs, in_place), tagging)

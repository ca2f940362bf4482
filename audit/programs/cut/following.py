"""One operation on tagged values: it is followed, or they are released before it."""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from audit.programs.cut.forms import Form
from audit.programs.cut.linear import RULES, SUMS, common_shape, form_of, shape
from audit.programs.cut.tags import Buffer, Tag, as_numpy, can_hold_noise, flat, is_tensor
from mechanisms.arrays import Integers
from mechanisms.draws.site import place_of


def names(text: str) -> frozenset[str]:
    """Those of some operations."""
    return frozenset(text.split())


ABOUT_THE_ARRAY = names(
    "shape size ndim dim numel nelement len dtype device layout itemsize nbytes element_size "
    "stride is_contiguous is_floating_point is_complex is_sparse is_cuda is_leaf requires_grad "
    "grad grad_fn zeros_like ones_like empty_like result_type isscalar iscomplexobj isfinite "
    "isnan isinf"
)
"""These tell nothing of the noise. If one did, the two runs would end in different outputs."""
_KEEPING = names(
    "astype to type type_as float double cpu detach data numpy item clone copy deepcopy "
    "contiguous real pos positive"
)
_MOVING = names(
    "getitem reshape reshape_as view view_as ravel flatten unflatten squeeze unsqueeze expand_dims "
    "atleast_1d atleast_2d T t transpose permute swapaxes moveaxis broadcast_to expand expand_as "
    "roll flip take tile repeat narrow split array_split chunk unbind"
)
_JOINING = names("concatenate cat stack vstack hstack column_stack")
CONVERTING = names("array asarray tensor as_tensor from_numpy")
_OF_ONE_VALUE = _KEEPING | _MOVING | CONVERTING
COMPARING = names("lt le gt ge less less_equal greater greater_equal")


class Call(NamedTuple):
    """`name` is as NumPy or torch has it, without underscores. One in place changes `args[0]`."""

    name: str
    function: Callable[..., Any]
    args: Sequence[Any]
    kwargs: Mapping[str, Any]
    in_place: bool = False

    def run(self) -> Any:
        """On the values as they are now."""
        named = {key: untagged(value) for key, value in self.kwargs.items()}
        return self.function(*untagged(list(self.args)), **named)


Tagging = Callable[[Any, Tag], Any]
"""Gives a value its tag."""


def follow(call: Call, tagged: Tagging) -> Any:
    """What the call returns, with a tag if that is still affine in the draws."""
    tags = tags_among([*call.args, *call.kwargs.values()])
    if not tags or (call.name in ABOUT_THE_ARRAY and not call.in_place):
        return call.run()
    if len({id(tag.buffer.source) for tag in tags}) == 1:
        try:
            outcome = _planned(call, tags)
        except Exception:  # if the arguments are at fault, the call itself raises below
            outcome = None
        if outcome and (result := outcome(tagged)) is not None:
            return result
    for tag in tags:
        tag.buffer.release(call.name)
    return call.run()


def tag_of(value: object) -> Tag | None:
    """None for a plain value. A tagged class says so, since it may pose as any other."""
    return object.__getattribute__(value, "tag") if hasattr(type(value), "IS_TAGGED") else None


def tags_among(values: Iterable[Any]) -> list[Tag]:
    """Those that are not released, in any nest of lists and tuples."""
    tags = []
    for value in values:
        if type(value) in (list, tuple):
            tags += tags_among(value)
        elif (tag := tag_of(value)) and tag.buffer.form is not None:
            tags.append(tag)
    return tags


def untagged(values: Any) -> Any:
    """With each stand-in replaced by its value. A tagged tensor is its own value."""
    return _mapped(values, _own_value)


def released(values: Any, use: str) -> Any:
    """The plain values."""
    for tag in tags_among([values]):
        tag.buffer.release(use)
    return untagged(values)


def _own_value(value: Any) -> Any:
    return tag.value if (tag := tag_of(value)) and not is_tensor(value) else value


def _mapped(values: Any, change: Callable[[Any], Any]) -> Any:
    if type(values) in (list, tuple):
        return type(values)([_mapped(value, change) for value in values])
    return change(values)


def _operand(value: Any) -> Any:
    tag = tag_of(value)
    return value if tag is None else tag.value if tag.buffer.form is None else tag


def _planned(call: Call, tags: list[Tag]) -> Callable[[Tagging], Any] | None:
    """The rest of the work, which may still give None. Nothing is changed until that is run."""
    name, operands = call.name, _mapped(list(call.args), _operand)
    if name in COMPARING and len(tags) == 1 and not call.in_place and not call.kwargs:
        tag, other = operands if operands[0] is tags[0] else operands[::-1]
        wanted = common_shape(tag, other)
        taken = tag.buffer.source.compare(form_of(tag, wanted), flat(other, wanted))
        return (lambda _: call.run()) if taken else None
    if name in RULES:
        form = RULES[name](*operands, **call.kwargs)
        adds = name in SUMS and len(tags) == 1
        if call.in_place:
            fits = can_hold_noise(untagged(call.args[0]))
            return (lambda tagged: _in_place(call, form, tags, adds, tagged)) if fits else None
        return lambda tagged: _new(call.run(), form, tags, adds, tagged)
    if call.in_place:
        return None
    if len(tags) == 1 and operands[0] is tags[0] and name in _OF_ONE_VALUE:
        places: Any = tags[0].places
        if name in _MOVING:
            stand_in = _like(tags[0].value, places)
            places = call._replace(args=[stand_in, *call.args[1:]]).run()
        return lambda tagged: _moved(call, tags[0], places, tagged)
    if name in _JOINING | CONVERTING | {"where"}:
        form = _gathered(call, operands)
        return lambda tagged: _new(call.run(), form, tags, False, tagged)
    return None


def _like(value: object, places: Integers) -> Any:
    return sys.modules["torch"].from_numpy(places) if is_tensor(value) else places


def _gathered(call: Call, operands: list[Any]) -> Form:
    """The call is run on the numbers of the values, which shows where each one goes."""
    forms, count = list[Form](), 0

    def numbered(operand: Any) -> Any:
        nonlocal count
        forms.append(form_of(operand))
        places = np.arange(count, count := count + len(forms[-1].offsets)).reshape(shape(operand))
        value = operand.value if isinstance(operand, Tag) else operand
        return places if call.name in CONVERTING else _like(value, places)

    if call.name in CONVERTING:
        places = np.array(_mapped(operands[0], numbered))
    elif call.name == "where":
        if tags_among(call.args[:1]):
            raise TypeError
        places = call._replace(args=[call.args[0], *_mapped(operands[1:], numbered)]).run()
    else:
        places = call._replace(args=[_mapped(operands[0], numbered), *call.args[1:]]).run()
    return Form.joined(forms).take(as_numpy(places))


def _buffer(value: Any, form: Form, tags: list[Tag], adds: bool) -> Buffer:
    """The first sum of noise and something else is the site that the report names."""
    parent = next((tag.buffer for tag in tags if tag.buffer.added), tags[0].buffer)
    place = parent.place
    if adds and not parent.added:
        parent.source.add(form, place := place_of(sys._getframe()))
    own = value.data if is_tensor(value) else value
    return Buffer(parent.source, own, form, place, adds or parent.added, parent.source.tick())


def _new(result: Any, form: Form, tags: list[Tag], adds: bool, tagged: Tagging) -> Any:
    if not can_hold_noise(result) or math.prod(shape(result)) != len(form.offsets):
        return None
    buffer = _buffer(result, form, tags, adds)
    if buffer.source.manner.lazy or not adds:
        return tagged(result, Tag(buffer))
    buffer.release("add")
    return result if is_tensor(result) else buffer.value


def _in_place(call: Call, form: Form, tags: list[Tag], adds: bool, tagged: Tagging) -> Any:
    call.run()
    target, tag = call.args[0], tag_of(call.args[0])
    buffer = _buffer(untagged(target), form, tags, adds)
    if tag and tag.buffer.form is not None:
        tag.assign(form)
        own = tag.buffer
        own.place, own.added, own.born = buffer.place, buffer.added, buffer.born
        if adds and not own.source.manner.lazy:
            own.release("add")
        return target
    if buffer.source.manner.adopting:
        return tagged(untagged(target), Tag(buffer))
    buffer.release("add")
    return target


def _moved(call: Call, tag: Tag, places: Any, tagged: Tagging) -> Any:
    """The result is a view or a copy of some of the tag's values, or is a list of such."""
    result, whole = call.run(), tag.whole
    if result is call.args[0]:
        return result
    several = type(result) in (list, tuple)
    parts = list(zip(result, places, strict=True)) if several else [(result, places)]
    if not all(
        can_hold_noise(p) and math.prod(shape(p)) == math.prod(shape(at)) for p, at in parts
    ):
        return None
    found = []
    for part, at in parts:
        shown = as_numpy(at).reshape(shape(part))
        if np.may_share_memory(as_numpy(part), as_numpy(tag.value)):
            found.append(
                tagged(part, Tag(tag.buffer, part.data if is_tensor(part) else part, shown))
            )
        else:
            found.append(tagged(part, Tag(_buffer(part, whole.take(shown), [tag], False))))
    return type(result)(found) if several else found[0]

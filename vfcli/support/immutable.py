"""Arrays and mappings that cannot change after a value has taken them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray


class _Seal:
    """Lends an array's memory as read-only, in a way that `setflags` cannot undo."""

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array
        self.__array_interface__ = array.__array_interface__ | {"data": (array.__array_interface__["data"][0], True)}


def seal(array: NDArray[Any]) -> NDArray[Any]:
    """Give up an array that nothing else will write to, so that `freeze` need not copy it."""
    return np.asarray(_Seal(np.ascontiguousarray(array)))


def freeze(values: ArrayLike, dtype: type) -> NDArray[Any]:
    """A read-only, contiguous array that shares no memory with anything writeable."""
    owner: object = values
    while isinstance(owner, np.ndarray):
        owner = owner.base
    copy = None if isinstance(owner, _Seal) else True
    return seal(np.array(values, dtype, order="C", copy=copy, ndmin=1))


def _refuse(*arguments: object, **keywords: object) -> NoReturn:
    raise TypeError("this value is immutable; make a changed copy instead")


class _FrozenDict(dict[Any, Any]):
    """A real dict, so that json, comparisons and `|` treat it as one."""

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[Any, Any]]]:
        return type(self), (dict(self),)


class _FrozenList(list[Any]):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[type, tuple[list[Any]]]:
        return type(self), (list(self),)


def freeze_json(value: Any) -> Any:
    """A deep, read-only copy of nested dicts and lists."""
    if isinstance(value, Mapping):
        return _FrozenDict({key: freeze_json(item) for key, item in value.items()})
    return _FrozenList(map(freeze_json, value)) if isinstance(value, list) else value


def set_fields(instance: object, **fields: object) -> None:
    """Store the checked fields of a frozen dataclass, from its `__post_init__`."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """A call that is made once, when its value is first wanted. It then lets go of its arguments."""

    def __init__(self, function: Callable[..., Value], *arguments: Any, **keywords: Any) -> None:
        self._call: Callable[[], Value] | None = partial(function, *arguments, **keywords)

    def __call__(self) -> Value:
        if call := self._call:
            self._value, self._call = call(), None
        return self._value

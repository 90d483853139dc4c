"""Nested values as NumPy's .npz: arrays, and their layout as JSON. Reading one runs none of its content."""

import json
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import IO, Any

import numpy as np
from scipy import sparse


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "rbfgeoid"


def write_arrays(value: object, file: IO[bytes]) -> None:
    """Takes arrays, JSON's values, tuples, and this package's own records of those."""
    arrays: dict[str, Any] = {}
    text = json.dumps(_layout(value, arrays))
    np.savez(file, layout=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_arrays(file: IO[bytes]) -> Any:
    """Damage shows in the archive's checksums."""
    with np.load(file, allow_pickle=False) as arrays:
        return _built(json.loads(arrays["layout"].tobytes()), arrays)


# No closure: one that calls itself is a cycle, which would hold the arrays until the next garbage collection.
def _layout(each: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(each, np.ndarray | np.generic):
        arrays[name := str(len(arrays))] = each
        return {"array": name}
    if each is None or isinstance(each, str | int | float):
        return each
    if isinstance(each, sparse.csr_array):
        return {"sparse": _layout([(each.data, each.indices, each.indptr), each.shape], arrays)}
    if type(each) is list:
        return [_layout(item, arrays) for item in each]
    if type(each) in (tuple, dict):
        return {type(each).__name__: _layout(list(each.items() if isinstance(each, dict) else each), arrays)}
    if not _is_ours(type(each).__module__):
        raise TypeError(f"{type(each)} is not made of arrays")
    names = (
        [own.name for own in fields(each)]
        if is_dataclass(each)
        else getattr(each, "_fields", None) or vars(each)
    )
    record = {name: _layout(getattr(each, name), arrays) for name in names}
    return {"record": [type(each).__module__, type(each).__name__, record]}


def _built(each: Any, arrays: Mapping[str, Any]) -> Any:
    if not isinstance(each, dict):
        return [_built(item, arrays) for item in each] if isinstance(each, list) else each
    ((kind, content),) = each.items()
    if kind == "array":
        return arrays[content][()]
    if kind == "sparse":
        return sparse.csr_array(*_built(content, arrays))
    if kind != "record":
        return {"tuple": tuple, "dict": dict}[kind](_built(content, arrays))
    module, name, record = content
    own = getattr(sys.modules[module], name)
    if not _is_ours(own.__module__):
        raise ValueError(f"{name} is not one of this package's records")
    values = {key: _built(item, arrays) for key, item in record.items()}
    if issubclass(own, tuple):
        return tuple.__new__(own, values.values())
    vars(found := object.__new__(own)).update(values)
    return found

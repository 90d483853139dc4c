"""Fits by BLAS and on the devices. It is a program, since a process cannot change its number of devices."""

import inspect
import json
import os
from collections import Counter
from functools import partial

import jax
import numpy as np
import xarray as xr

import rbfgeoid as rg
from rbfgeoid.inference import conditionals, stacks
from rbfgeoid.kernels import held
from rbfgeoid.support.regularization import conjugate, devices, matrices

COUNTS, STEPS = Counter(), {}
FLAT = xr.DataArray(np.zeros((4, 4)), {"lat": np.linspace(59, 62, 4), "lon": np.linspace(59, 62, 4)})


def observed(count, kind, **columns):
    random = np.random.default_rng(count)
    lat, lon = columns.pop("places", random.uniform(60, 61, (2, count)))
    value = 20 * np.sin(9 * lat) * np.cos(5 * lon) + random.normal(size=count)
    columns |= {"xi": value / 9, "eta": value[::-1] / 30} if kind == "deflection" else {"value": value}
    columns |= {"lat": lat, "lon": lon, "height": 300 * np.sin(20 * lat) ** 2}
    data = xr.Dataset({name: ("point", each) for name, each in columns.items()}, attrs={"kind": kind})
    return rg.ResidualTerrain(FLAT, 200).remove(data).assign(ggm_error_variance=("degree", np.zeros(201)))


def count_calls(name):
    original = getattr(devices, name)
    setattr(devices, name, lambda *given, **named: COUNTS.update([name]) or original(*given, **named))


def watch_steps():
    """A step is a closure over its compiled function."""
    for module in (matrices, held, conditionals, stacks, conjugate):
        # Those of the blocks lie one closure deeper.
        cells = [own for each in vars(module).values() for own in getattr(each, "__closure__", None) or ()]
        for each in [*vars(module).values(), *(own.cell_contents for own in cells)]:
            if inspect.isfunction(each) and each.__code__.co_freevars == ("compiled",):
                (cell,) = each.__closure__
                cell.cell_contents = partial(record_step, cell.cell_contents)


def record_step(compiled, *given, **named):
    """Each step's first call is lowered for accelerators too."""
    if compiled.__name__ not in STEPS:
        shapes = jax.tree.map(
            lambda each: jax.ShapeDtypeStruct(np.shape(each), jax.typeof(each).dtype), given
        )
        modules = [
            jax.export.export(compiled, platforms=[each])(*shapes, **named) for each in ("cuda", "tpu")
        ]
        words = "complex<", "callback", "lapack", "cpu_"
        STEPS[compiled.__name__] = [
            word for word in words if any(word in each.mlir_module() for each in modules)
        ]
    # The blocks of the evidence are gathered on the host, and sent stack by stack.
    is_sent = compiled.__module__ in (conditionals.__name__, stacks.__name__)
    with jax.transfer_guard_host_to_device("allow" if is_sent else "disallow"):
        return compiled(*given, **named)


def fitted(backend, problem, parameters):
    os.environ["RBFGEOID_BACKEND"] = backend
    COUNTS.clear()
    fit = problem.fit(parameters or problem.tune())
    found = fit.predict(PLACES)
    return {name: found[name].values.tolist() for name in ("zeta", "zeta_sigma", "eta")} | COUNTS


PLACES = xr.Dataset({name: ("point", np.linspace(59.8, 61, 9)) for name in ("lat", "lon", "height")})

if __name__ == "__main__":
    count_calls("put"), count_calls("fetch"), watch_steps()
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: COUNTS.update(["compile"] * ("backend_compile" in event))
    )
    found = {"devices": jax.local_device_count()}
    # Fewer values than unknowns, of three quantities, and some along a track.
    track = observed(60, "anomaly", places=np.linspace([60.1, 60], [60.9, 61], 60).T, track=np.full(60, "a"))
    mixed = rg.Splines(gamma=900).problem([observed(60, "anomaly"), observed(30, "deflection"), track])
    os.environ["RBFGEOID_BACKEND"] = "blas"
    tuned = mixed.tune()
    found["mixed"] = [fitted(backend, mixed, tuned) for backend in ("blas", "jax")]
    settings = {"gamma": 900, "regularization": 0.01, "screen": False, "long_wave_error": 1}
    few, many = (rg.Splines(**settings).problem(observed(count, "anomaly")) for count in (640, 2600))
    single = rg.Splines(**settings, precision="single").problem(observed(640, "anomaly"))
    found["tuned"] = [fitted(backend, few, None) for backend in ("blas", "jax")]
    tuned = few.tune()
    found["single"] = [fitted(backend, single, tuned) for backend in ("blas", "jax")]
    found["rows"] = [fitted("jax", each, each.parameters) for each in (few, many)]
    iterative = rg.Splines(**settings | {"gamma": 1500}, solver="iterative").problem(observed(640, "anomaly"))
    found["iterative"] = [fitted(backend, iterative, None) for backend in ("blas", "jax")]
    print(json.dumps(found | {"steps": STEPS}))

"""AᵀA on JAX's devices, each taking a share of the rows."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray


def has_accelerators() -> bool:
    """One CPU is better served by BLAS."""
    return jax.default_backend() != "cpu" or jax.local_device_count() > 1


@jax.jit
def _gram(rows: Array) -> Array:
    return jnp.matmul(rows.T, rows, precision="highest")


def sharded_gram(rows: NDArray) -> NDArray:
    """In the precision of the rows. Their count is rounded up, so that few shapes are compiled."""
    devices = jax.local_devices()
    padded = np.pad(rows, [(0, -len(rows) % (256 * len(devices))), (0, 0)])
    with jax.enable_x64(rows.dtype == np.float64):
        return np.asarray(
            _gram(
                jax.device_put(
                    padded, NamedSharding(Mesh(np.array(devices), ("rows",)), PartitionSpec("rows"))
                )
            )
        )

"""The path of GPUs and TPUs, on four virtual CPU devices."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from regularization import Held, dense, devices


@pytest.fixture(scope="module")
def found():
    # The fits are tiny, so optimising their code would take longer than it saves.
    flags = "--xla_force_host_platform_device_count=4 --xla_backend_optimization_level=0"
    environment = os.environ | {"XLA_FLAGS": flags}
    line = [sys.executable, Path(__file__).with_name("on_four_devices.py")]
    found = json.loads(subprocess.check_output(line, env=environment))
    assert found["devices"] == 4
    return found


@pytest.mark.slow
@pytest.mark.parametrize("case", ["mixed", "tuned", "iterative"])
def test_the_devices_give_the_fit_that_blas_gives(found, case):
    host, held = found[case]
    assert "put" not in host and held["put"] > 0
    np.testing.assert_allclose(held["zeta"], host["zeta"], rtol=0, atol=1e-5)
    np.testing.assert_allclose(held["eta"], host["eta"], rtol=0, atol=1e-4)


@pytest.mark.slow
def test_at_the_same_parameters_they_give_its_sigma_too(found):
    np.testing.assert_allclose(*(each["zeta_sigma"] for each in found["mixed"]), rtol=1e-3)


@pytest.mark.slow
def test_single_precision_moves_zeta_by_under_half_a_millimetre(found):
    for single in found["single"]:
        assert 0 < np.abs(np.subtract(single["zeta"], found["tuned"][0]["zeta"])).max() < 5e-4


@pytest.mark.slow
def test_four_times_the_rows_take_no_more_transfers_or_compilations(found):
    few, many = found["rows"]
    assert (many["put"], many["fetch"]) == (few["put"], few["fetch"])
    assert 0 < many["compile"] <= found["mixed"][1]["compile"]


@pytest.mark.slow
def test_each_step_lowers_for_gpus_and_tpus_and_calls_no_host(found):
    steps = dict(found["steps"])
    assert {"_looked_up", "_with_gram", "_cholesky", "_substituted", "_eigh", "whitening", "slopes"} <= {
        *steps
    }
    # Only the FFT needs complex numbers.
    assert steps.pop("_solved") == ["complex<"]
    assert not any(steps.values())


def test_a_device_s_lack_of_memory_is_named():
    with pytest.raises(MemoryError, match="The device has too little memory"):
        devices.step(lambda zero: jax.numpy.sort(jax.numpy.arange(2.0**44) + zero))(0.0)


def test_held_matrices_do_numpy_s_algebra_and_like_sizes_share_their_code():
    def work(size):
        rows, right = (np.random.default_rng(0).normal(size=shape) for shape in ((size + 30, size), size))
        held, gram, whole = Held.of(rows), Held.zeros(size, size), rows.T @ rows
        dense.add_gram(gram, held)
        np.testing.assert_allclose(held.T[3:-2, -7:], rows.T[3:-2, -7:])
        np.testing.assert_allclose(right @ held.T, rows @ right)
        np.testing.assert_allclose(dense.eigh(gram)[0], np.linalg.eigvalsh(whole))
        np.testing.assert_allclose([dense.norm(gram), dense.norm(np.tril(whole))], np.linalg.norm(whole))
        solved = dense.solve(dense.cholesky(gram[:-4, :-4], 2.0), right[:-4])
        np.testing.assert_allclose(
            solved, np.linalg.solve(whole[:-4, :-4] + 2 * np.eye(size - 4), right[:-4])
        )
        with pytest.raises(np.linalg.LinAlgError):
            dense.cholesky(gram, -1e4)

    work(300)
    with jax.no_tracing():
        work(411)


def test_an_unknown_back_end_is_refused(monkeypatch):
    monkeypatch.setenv("RBFGEOID_BACKEND", "cuda")
    with pytest.raises(ValueError, match="Give one of auto, blas, jax"):
        devices.is_used()
    done = subprocess.run([sys.executable, "-m", "rbfgeoid", "cache"], capture_output=True, text=True)
    assert (done.returncode, done.stderr[:26]) == (2, "RBFGEOID_BACKEND = 'cuda' ")

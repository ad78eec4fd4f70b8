import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import valleys
from valleys.kernels import algebra, elementary
from valleys.kernels.compiler import kernel
from valleys.search.evolution.donors import other_than

sizes = st.integers(1, 40)


@given(sizes, sizes, sizes)
def test_product_at_every_edge_of_a_tile(rows, inner, columns):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(rows, inner)), rng.normal(size=(inner, columns))
    assert algebra.multiply(a, b) == pytest.approx(a @ b, abs=1e-12)


@given(sizes, sizes, st.integers(0, 3))
def test_skipping_the_zeros_below_a_band_changes_no_bit(rows, size, below):
    rng, out = np.random.default_rng(0), np.empty((rows, size))
    a, b = rng.normal(size=(rows, size)), np.triu(rng.normal(size=(size, size)), -below)
    algebra.banded_product(a, b, out, below)
    assert np.array_equal(out, algebra.multiply(a, b))


@given(sizes)
def test_factor_inverse_and_solve(size):
    root = np.random.default_rng(size).normal(size=(size, size + 3))
    matrix, upper, inverse = root @ root.T, np.zeros((size, size)), np.empty((size, size))
    assert algebra.cholesky(matrix, upper) > 0
    assert upper == pytest.approx(np.linalg.cholesky(matrix).T, abs=1e-9)
    algebra.invert_upper(upper, inverse)
    assert inverse @ upper == pytest.approx(np.eye(size), abs=1e-9)
    assert matrix @ algebra.solve(matrix, root[:, 0]) == pytest.approx(root[:, 0], abs=1e-8)
    assert algebra.solve(-matrix, root[:, 0]) is None


@kernel
def functions_of(x):
    turns = elementary.turns(x)
    return (
        elementary.sin_turns(turns),
        elementary.cos_turns(turns),
        elementary.exp(x % 1400 - 700),
        elementary.log(x),
    )


@given(st.floats(1e-300, 1e15))
def test_elementary_functions(x):
    expected = np.sin(x), np.cos(x), np.exp(x % 1400 - 700), np.log(x)
    assert functions_of(x) == pytest.approx(expected, rel=1e-15, abs=1e-15)


@kernel
def donor(draw, size, a, b, c):
    return other_than(draw, size, a, b, c)


@given(st.lists(st.integers(0, 6), min_size=1, max_size=3, unique=True))
def test_donors_are_uniform_over_the_others(taken):
    free = [index for index in range(7) if index not in taken]
    avoided = [*taken, -1, -1][:3]
    assert [donor((k + 0.5) / len(free), 7, *avoided) for k in range(len(free))] == free


def test_a_first_run_says_that_it_compiles_and_needs_no_writable_cache(tmp_path):
    # A plain file in the place of each cache folder blocks even root.
    copy = tmp_path / "valleys"
    shutil.copytree(
        Path(valleys.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [copy, *filter(Path.is_dir, copy.iterdir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    screen, terminal = pty.openpty()
    call = "minimize(lambda x: (x @ x, 2 * x), [(0, 1)] * 3, jac=True, budget=5)"
    script = f"import valleys; print(valleys.{call}.nfev)"
    options = {"cwd": tmp_path, "env": os.environ | blocked, "stderr": terminal}
    assert subprocess.check_output([sys.executable, "-c", script], **options) == b"5\n"
    os.close(terminal)
    assert os.read(screen, 4096).count(b"compiling") == 1
    os.close(screen)


@pytest.fixture
def fresh(tmp_path):
    """A copy of the package, and a call that prints a kernel's value and its cache hits."""
    copy, ignored = tmp_path / "valleys", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(valleys.__file__).parent, copy, ignore=ignored)
    (copy / "probe.py").write_text("""from valleys.kernels.compiler import kernel
from valleys.kernels.elementary import cos_turns
@kernel
def probe(x):
    return cos_turns(x)""")

    def call(setup="", before="", **environment):
        script = f"{before}\nfrom valleys.probe import probe; {setup}\n"
        script += "print(round(probe(0.5), 3), len(probe.stats.cache_hits))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), **environment}
        options = {"cwd": tmp_path, "env": environment, "text": True}
        return subprocess.check_output([sys.executable, "-B", "-c", script], **options).strip()

    return call


def test_a_damaged_cache_is_compiled_again_and_mended(fresh, tmp_path):
    def holed(data):
        return data[: len(data) // 2] + bytes(200) + data[len(data) // 2 + 200 :]

    assert fresh() == "-1.0 0"
    for pattern, damage in (("*.nbi", lambda data: b""), ("*.nbc", holed)):
        (path,) = (tmp_path / "cache").rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert (fresh(), fresh()) == ("-1.0 0", "-1.0 1")


def test_a_changed_helper_takes_effect_even_if_the_disk_was_full_meanwhile(fresh, tmp_path):
    assert fresh() == "-1.0 0"
    helper = tmp_path / "valleys" / "kernels" / "elementary.py"
    helper.write_text(helper.read_text().replace("t = 0.25 - abs(", "t = 0.5 - abs("))
    # Room for the index, and not for the code that it points at.
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    assert (fresh(full), fresh(), fresh()) == ("0.0 0", "0.0 0", "0.0 1")


def test_numbas_debugging_switch_acts_on_the_users_functions_only(fresh):
    check = "import numba; assert not hasattr(numba.njit(lambda: 0), 'py_func')\n"
    check += "import valleys; valleys.minimize(lambda x: abs(x).sum(), [(-1, 2)] * 3, budget=300)"
    assert fresh(check, NUMBA_DISABLE_JIT="1") == "-1.0 0"


@pytest.mark.parametrize(
    "change", ["del caching.IndexDataCacheFile", "caching.IndexDataCacheFile.save = None"]
)
def test_a_numba_with_other_private_classes_costs_only_a_compilation(fresh, tmp_path, change):
    assert fresh(before=f"from numba.core import caching; {change}") == "-1.0 0"
    assert not [*(tmp_path / "cache").rglob("*.nbc")]

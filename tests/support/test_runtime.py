import os
import subprocess
import sys

import pytest

from epijax.support.runtime import with_small_loop_flag


def python(code, **environment):
    clean = {k: v for k, v in os.environ.items() if k not in ("XLA_FLAGS", "JAX_ENABLE_X64")}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=clean | environment, text=True).strip()


def test_the_users_flags_are_kept():
    assert with_small_loop_flag("--a=1").startswith("--a=1 --xla_backend_extra_options=")
    merged = with_small_loop_flag("--xla_backend_extra_options=b=2")
    assert merged.count("--") == 1
    assert merged.endswith(",b=2")
    assert with_small_loop_flag(merged) == merged


def test_a_file_of_flags_is_left_alone(tmp_path):
    (file := tmp_path / "flags").write_text("--xla_force_host_platform_device_count=3")
    assert python("import epijax, jax; print(jax.device_count())", XLA_FLAGS=str(file)) == "3"


@pytest.mark.parametrize("imports", ["import epijax, jax", "import jax, epijax"])
def test_float64_in_either_order_of_import(imports):
    assert python(f"{imports}; print(jax.numpy.ones(1).dtype)") == "float64"


def test_right_without_the_flag_and_in_float32():
    code = (
        "import os, epijax as ej; I = ej.simulate(ej.catalog.sir, [0, 6])['I'];"
        "print(os.environ.get('XLA_FLAGS'), I.dtype, I[-1])"
    )
    flags, dtype, value = python(code, EPIJAX_XLA_FLAGS="0", JAX_ENABLE_X64="0").split()
    import epijax as ej

    assert (flags, dtype) == ("None", "float32")
    assert float(value) == pytest.approx(float(ej.simulate(ej.catalog.sir, [0, 6])["I"][-1]), 1e-4)


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from epijax.cli.main import main\n"
        "try: main(['--help'])\n"
        "except SystemExit: print({'jax', 'pandas', 'matplotlib', 'sympy'} & set(sys.modules))"
    )
    assert python(code).endswith("set()")

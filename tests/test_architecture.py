import ast
import functools
import graphlib
import os
import shutil
from pathlib import Path

import pytest

import nashgym
from nashgym.allocators.base import ALLOCATORS
from nashgym.constraints.base import CONSTRAINTS
from nashgym.objectives.base import OBJECTIVES
from tests.support import python

PACKAGE = Path(nashgym.__file__).parent
LAYERS = [
    {"core", "version"},
    {"disk", "numeric"},
    {"allocators", "constraints", "objectives"},
    {"usercode"},
    {"game"},
    {"proofs"},
    {"processes"},
    {"storage"},
    {"importers"},
    {"exporters"},
    {"files", "streams"},
    {"envs"},
    {"adversaries"},
    {"results"},
    {"studies"},
    {"cli", "report", "testing", "__main__"},
]
LAYER_OF = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


@functools.cache
def imports_of(path):
    return list(_imports_of(path))


def _imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = LAYER_OF[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for name in imports_of(path):
            top, _, rest = name.partition(".")
            if top == "nashgym":
                # The package itself offers names from every layer.
                assert LAYER_OF[rest.split(".")[0] or "cli"] <= own, f"{path} imports {name}"


def test_only_learned_adversaries_import_torch():
    for path in PACKAGE.rglob("*.py"):
        libraries = {name.partition(".")[0] for name in imports_of(path)}
        assert path.parent.name == "learned" or not libraries & {"torch", "stable_baselines3"}, path


def test_no_modules_import_each_other():
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {
        module: {m for name in imports_of(path) for m in (name, name.rpartition(".")[0])} & {*paths}
        for module, path in paths.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())  # raises on a cycle
    assert order.index("nashgym.game.referee") < order.index("nashgym.results.replay")


@pytest.mark.parametrize("registry", [ALLOCATORS, CONSTRAINTS, OBJECTIVES], ids=lambda r: r.kind)
def test_each_built_in_is_public(registry):
    package = getattr(nashgym, f"{registry.kind}s")
    assert {getattr(package, name) for name in package.__all__} == {*registry.built_in.values()}


@pytest.mark.parametrize("registry", [ALLOCATORS, CONSTRAINTS, OBJECTIVES], ids=lambda r: r.kind)
def test_each_built_in_has_a_file_of_its_name(registry):
    for name, cls in registry.built_in.items():
        assert cls.__module__ == f"nashgym.{registry.kind}s.{name.replace('-', '_')}"


@pytest.mark.slow
def test_editing_a_helper_recompiles_the_kernels_that_call_it(tmp_path):
    header = "from nashgym.numeric.jit import kernel\n"
    (tmp_path / "outer.py").write_text(f"{header}from inner import g\n@kernel\ndef f(): return g()")
    for answer in ("1", "22"):
        (tmp_path / "inner.py").write_text(f"{header}@kernel\ndef g(): return {answer}")
        assert python("import outer; print(outer.f())", cwd=tmp_path).stdout == f"{answer}\n"


@pytest.mark.slow
def test_importing_and_attacking_stay_light():
    code = """
import sys, nashgym
assert "numba" not in sys.modules
nashgym.attack("pace", evaluations=5)
print(sorted({"torch", "matplotlib", "dask", "distributed", "cma"} & set(sys.modules)))"""
    result = python(code)
    assert result.stdout == "[]\n", result.stderr


def test_the_stub_lists_the_public_names():
    stubbed = {name.rpartition(".")[2] for name in imports_of(PACKAGE / "__init__.pyi")}
    assert stubbed == {*dir(nashgym), "SB3VecEnv", "SaveHardest", "SearchCallback", "SharedPolicy"}
    assert all(getattr(nashgym, name) for name in stubbed)


@pytest.mark.slow
def test_kernels_run_with_nowhere_to_cache(tmp_path):
    """Permissions do not bind root, so files stand where the cache folders would go."""
    shutil.copytree(PACKAGE, tmp_path / "nashgym", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (tmp_path / "nashgym/numeric/__pycache__", tmp_path / "home"):
        blocked.touch()
    home = {
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "NUMBA_CACHE_DIR": "",
    }
    code = "from nashgym.numeric.rounding import difference_down as f; print(f(1.0, 1e-30) < 1)"
    result = python(code, cwd=tmp_path, env=os.environ | home)
    assert result.stdout == "True\n"
    assert "compiling" in result.stderr
    assert "no cache folder is writable" in result.stderr


@pytest.mark.slow
def test_processes_share_an_empty_cache(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    code = "from nashgym.numeric.rounding import difference_up as f; print(f(1.0, 1e-30))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with ThreadPoolExecutor() as pool:
        first = list(pool.map(lambda _: python(code, env=environment), range(3)))
    later = python(code, env=environment)
    assert [result.stdout for result in (*first, later)] == ["1.0\n"] * 4
    assert "compiling" not in later.stderr

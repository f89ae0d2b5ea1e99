import ast
import os
import shutil
from pathlib import Path

import nashgym
from tests.support import python

PACKAGE = Path(nashgym.__file__).parent
LAYERS = [
    {"arrays", "display", "errors", "instance", "kernels", "limits", "offline", "processes"}
    | {"registry", "specs", "user_code", "version"},
    {"allocators", "constraints", "objectives"},
    {"game", "exact", "files", "streams"},
    {"envs"},
    {"adversaries"},
    {"studies"},
    {"cli", "report", "testing", "__main__"},
]
LAYER_OF = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imports_of(path):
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
            if top in ("torch", "stable_baselines3"):
                assert path.parent.name == "learned", f"{path} imports {name}"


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
    assert stubbed == {*dir(nashgym), "SB3VecEnv"}
    assert all(getattr(nashgym, name) for name in stubbed)


def test_kernels_run_with_nowhere_to_cache(tmp_path):
    """Permissions do not bind root, so files stand where the cache folders would go."""
    shutil.copytree(PACKAGE, tmp_path / "nashgym", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (tmp_path / "nashgym/kernels/__pycache__", tmp_path / "home"):
        blocked.touch()
    home = {
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "NUMBA_CACHE_DIR": "",
    }
    code = "from nashgym.kernels.rounding import difference_down as f; print(f(1.0, 1e-30) < 1)"
    result = python(code, cwd=tmp_path, env=os.environ | home)
    assert result.stdout == "True\n"
    assert "compiling" in result.stderr
    assert "no cache folder is writable" in result.stderr


def test_processes_share_an_empty_cache(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    code = "from nashgym.kernels.rounding import difference_up as f; print(f(1.0, 1e-30))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with ThreadPoolExecutor() as pool:
        first = list(pool.map(lambda _: python(code, env=environment), range(3)))
    later = python(code, env=environment)
    assert [result.stdout for result in (*first, later)] == ["1.0\n"] * 4
    assert "compiling" not in later.stderr

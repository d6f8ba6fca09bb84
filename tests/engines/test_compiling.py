import io
import os
import subprocess
import sys
from types import SimpleNamespace
from zipfile import ZipFile

import pytest
from compile_searches import KERNELS

from carechain import blood_routing, organ_transport, radiopharmacy
from carechain.engines import compiling

TOY = {
    "__init__": "from toy.kernels import scaled\nENTRY_POINTS = (scaled,)",
    "constants": "FACTOR = 2",
    "kernels": "from toy.constants import FACTOR\ndef scaled(x: int) -> int:\n    return FACTOR * x",
}
SCRIPT = """
from carechain.engines import compiling
at_once = compiling.load("toy", wait=0) is not None
kernels = compiling.load("toy")
import toy
from carechain.engines import jit
dispatcher = jit._dispatchers("toy", compiling._own_folder("toy"))[toy.scaled]
print(at_once, kernels.call(toy.scaled, 7), sum(dispatcher.stats.cache_misses.values()))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in TOY.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text, encoding="utf-8")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    settings = {
        "CARECHAIN_COMPILED": str(tmp_path / "cache"),
        "PYTHONPATH": path,
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    return lambda script=SCRIPT, **more: subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | settings | more,
        capture_output=True,
        text=True,
        check=False,
    )


def test_kernels_are_compiled_aside_once_and_again_after_any_edit(run, tmp_path):
    first, second = run(), run()
    assert (first.stdout, second.stdout) == ("False 14 0\n", "True 14 0\n")
    assert "Compiling" in first.stderr
    assert not second.stderr
    assert len(list((tmp_path / "toy").rglob("*"))) == 3  # so a read-only install works
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = 3", encoding="utf-8")
    assert run().stdout == "False 21 0\n"


@pytest.mark.slow
def test_a_failed_compile_is_an_error_and_no_endless_wait(run, tmp_path):
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = None", encoding="utf-8")
    assert "toy could not be compiled" in run().stderr


def archive_in(tmp_path):
    (archive,) = (tmp_path / "cache").glob("*.zip")
    return archive


def repacked(content, change):
    """With true checksums, so that only numba can tell."""
    packed = io.BytesIO()
    with ZipFile(io.BytesIO(content)) as old, ZipFile(packed, "w") as new:
        for name in old.namelist():
            if kept := change(name, old.read(name)):
                new.writestr(name, kept)
    return packed.getvalue()


DAMAGE = {
    "cut off": lambda content: content[: len(content) // 2],
    "zeroed in part": lambda content: content[:2000] + bytes(2000) + content[4000:],
    "cut off inside": lambda content: repacked(content, lambda _, file: file[:100]),
    "without its code": lambda content: repacked(content, lambda name, file: name.endswith(".nbi") and file),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", ["cut off", *(pytest.param(name, marks=pytest.mark.slow) for name in list(DAMAGE)[1:])]
)
def test_a_damaged_cache_is_compiled_again_aside(run, tmp_path, damage):
    run()
    archive = archive_in(tmp_path)
    archive.write_bytes(DAMAGE[damage](archive.read_bytes()))
    healing = run()
    assert healing.stdout.startswith("False 14") and "Compiling" in healing.stderr
    assert run().stdout == "True 14 0\n"


@pytest.mark.slow
def test_processors_with_other_features_share_the_folder(run, tmp_path):
    assert [run().stdout, run(NUMBA_CPU_FEATURES="").stdout] == ["False 14 0\n"] * 2
    assert [run().stdout, run(NUMBA_CPU_FEATURES="").stdout] == ["True 14 0\n"] * 2
    assert not [path for path in (tmp_path / "cache").iterdir() if path.is_dir()]


def test_the_hosts_own_features_name_the_archive(monkeypatch):
    before = compiling._processor()
    monkeypatch.setattr(
        "llvmlite.binding.get_host_cpu_features", lambda: SimpleNamespace(flatten=lambda: "-avx")
    )
    assert compiling._processor() != before


@pytest.mark.slow
@pytest.mark.parametrize(
    "moment",
    ["compiling._made_root()", pytest.param("compiling.load('toy', wait=0)", marks=pytest.mark.slow)],
)
def test_the_folder_may_be_deleted_under_a_running_process(run, moment):
    deleting = f"import os, shutil\n{SCRIPT.splitlines()[1]}\n{moment}\nshutil.rmtree(os.environ[compiling.VARIABLE])"
    done = run(deleting + SCRIPT)
    assert done.stdout.startswith("False 14"), done.stderr


def test_a_full_disk_gives_way_to_the_next_folder(tmp_path, monkeypatch):
    monkeypatch.setenv(compiling.VARIABLE, str(tmp_path / "full"))
    monkeypatch.setattr(compiling, "user_cache_path", lambda _: tmp_path)
    monkeypatch.setattr(
        "shutil.disk_usage", lambda at: SimpleNamespace(free=0 if str(at).endswith("full") else 1e9)
    )
    assert compiling._root.__wrapped__() == tmp_path.resolve() / "compiled"


@pytest.mark.slow
@pytest.mark.parametrize("name", KERNELS)
def test_every_engine_loads_from_its_archive_alone(name):
    compiling.load(name)
    script = f"from carechain.engines import compiling; print(compiling.load({name!r}, wait=0) is not None)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True\n"


def test_a_constant_from_outside_the_package_names_the_archive(monkeypatch):
    name = "carechain.engines.organ_transport.kernels"
    before = compiling._archive.__wrapped__(name)
    monkeypatch.setattr(f"{name}.timing.SLACK", 1e-8)
    assert compiling._archive.__wrapped__(name) != before


LARGE = {
    "radiopharmacy": lambda: radiopharmacy.solve(radiopharmacy.load(batches_per_run=3), gap=0.5),
    "blood_routing": lambda: blood_routing.solve(blood_routing.generate(1, sites=8, days=6), gap=0.5),
    "organ_transport": lambda: organ_transport.solve(
        organ_transport.generate(1, hospitals=12, orders=18, ambulances=6), gap=0.5
    ),
}


@pytest.mark.parametrize("study", LARGE)
def test_kernels_get_the_types_that_they_declare(study, monkeypatch):
    """Compiled entry points do not check them."""
    import numba

    from carechain.engines import jit

    seen, call = {}, compiling.Kernels.call

    def noting(kernels, kernel, *arguments):
        if kernels.compiled and kernel not in seen:
            seen[kernel] = tuple(map(numba.typeof, arguments))
        return call(kernels, kernel, *arguments)

    compiling.load(f"carechain.engines.{study}.kernels")
    monkeypatch.setattr(compiling.Kernels, "call", noting)
    LARGE[study]()
    assert seen and all(types == jit.signature(kernel) for kernel, types in seen.items())

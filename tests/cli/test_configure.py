"""What CMake takes from PETSc, what it refuses, and where the set-up script gets its packages."""
import ast
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import BUILD, PETSC, ROOT, script, setting

COMPILER = setting("CMAKE_C_COMPILER")


def run(*words, **environment):
    done = subprocess.run(list(map(str, words)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          stdin=subprocess.DEVNULL, text=True, timeout=300,
                          env={**os.environ, **environment})
    return done.returncode, " ".join(done.stdout.split())


def library(name, soname, *needed):
    """An empty shared library."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    subprocess.run([COMPILER, "-shared", "-o", name, f"-Wl,-soname,{soname},--no-as-needed",
                    *needed, "-xc", os.devnull], check=True)
    return Path(name).absolute()


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """Configured where another MPI comes first on the PATH, HDF5 has no .pc file, and the flags
    ask for fast arithmetic. The compiler puts the flags of a file after all others."""
    folder = tmp_path_factory.mktemp("configured")
    for name in ("mpicc", "mpiexec", "mpirun"):
        script(folder / "other/bin" / name, "exit 1")
    (folder / "pc").mkdir()
    search = os.environ.get("PKG_CONFIG_PATH", "") + ":" + run(
        "pkg-config", "--variable=pc_path", "pkg-config")[1]
    for path in (path for place in search.split(":") for path in Path(place).glob("*.pc")):
        if "hdf5" not in path.name and path.exists() and not (folder / "pc" / path.name).exists():
            (folder / "pc" / path.name).symlink_to(path)
    (folder / "forced").touch()
    compiler = script(folder / "cc", f'exec {shlex.quote(COMPILER)} "$@" $(<"${{0%/*}}/forced")')
    code, output = run(
        "cmake", "-S", ROOT, "-B", folder / "out", f"-DPETSC_DIR={PETSC}",
        f"-DCMAKE_C_COMPILER={compiler}", "-DCMAKE_C_FLAGS_RELEASE=-Ofast -ffast-math",
        PATH=f"{folder}/other/bin:{os.environ['PATH']}", PKG_CONFIG_LIBDIR=folder / "pc",
        PKG_CONFIG_PATH="")
    assert code == 0, output
    return folder, output


@pytest.fixture
def configure(abpg, first):
    """Configures that folder again, and then puts its settings back."""
    folder = first[0]
    cache = (folder / "out/CMakeCache.txt").read_text()
    yield lambda *options: run("cmake", folder / "out", *options)
    (folder / "out/CMakeCache.txt").write_text(cache)
    (folder / "forced").write_text("")


def test_mpi_and_hdf5_are_those_of_petsc(first):
    folder, output = first
    assert (folder / "out/mpirun").read_text() == (BUILD / "mpirun").read_text()
    assert "without HDF5" not in output and "without MATIO" not in output


@pytest.fixture
def other_mpi(abpg):
    return library("other/libmpi.so", "libmpi.so.999")


def test_another_mpi_is_refused(configure, other_mpi):
    code, output = configure(f"-DMPI_C_LIB_NAMES={setting('MPI_C_LIB_NAMES')};other",
                             f"-DMPI_other_LIBRARY={other_mpi}")
    assert code and "cannot mix" in output and "libmpi.so.999" in output


def test_the_scalapack_of_another_mpi_is_refused(configure, other_mpi):
    other = library("other/libscalapack.so", "libother.so", other_mpi)
    code, output = configure(f"-DSCALAPACK_LIBRARY={other}")
    assert code and f"{other} brings the MPI of libmpi.so.999" in output


def test_another_hdf5_is_refused(configure):
    other = library("other/lib/libhdf5.so", "libhdf5.so.999")
    Path("other/include").mkdir()
    Path("other/include/hdf5.h").touch()
    code, output = configure(f"-DHDF5_ROOT={other.parents[1]}")
    assert code and f"{other} brings the HDF5 of libhdf5.so.999" in output


def test_the_matio_of_another_hdf5_is_left_out(configure):
    other = library("libmatio.so", "libmatio.so", library("libhdf5.so", "libhdf5.so.999"))
    code, output = configure(f"-DMATIO_LIBRARY={other}")
    assert code == 0 and "libhdf5.so.999" in output and "without MATIO" in output


def test_a_compiler_that_insists_on_reordering_sums_is_refused(first, configure):
    """Like icx, it defines no macro that would give it away."""
    (first[0] / "forced").write_text("-fassociative-math -fno-signed-zeros -U__ASSOCIATIVE_MATH__")
    code, output = configure()
    assert code and "exp(0.3) is wrong" in output


def test_the_spack_recipe_has_every_optional_library():
    recipe = ast.parse(next(ROOT.glob("cmake/spack_repo/**/package.py")).read_text())
    optional = next(ast.literal_eval(line.value) for line in recipe.body
                    if isinstance(line, ast.Assign))
    offered = re.findall(r"abpg_optional\((\w+)", (ROOT / "CMakeLists.txt").read_text())
    assert sorted(ending for _, endings in optional.values() for ending in endings) == sorted(
        offered)


@pytest.fixture
def bare(abpg):
    """Runs the set-up script as a plain user on a machine without a compiler or apt. Its package
    manager and CMake only note their calls, and a call's record is returned."""
    Path("bin").mkdir()
    for tool in "bash cat chmod cmp cp dirname grep mkdir nproc rm sed tail".split():
        Path("bin", tool).symlink_to(shutil.which(tool))
    script("bin/id", "echo 1000")
    script("cmake", 'echo "cmake $1 PETSC_DIR=$PETSC_DIR" >>calls')
    script("bin/micromamba", """echo "micromamba $*" >>calls
        mkdir -p "$4/bin" && cp cmake "$4/bin" """)

    def set_up(**environment):
        Path("calls").write_text("")
        code, output = run(ROOT / "cmake/setup.sh", **{
            "PATH": abpg.folder / "bin", "ABPG_BUILD": "my build", "PETSC_DIR": "", "ABPG_MPI": "",
            "ABPG_PACKAGES": "", "MAMBA_EXE": "", "CONDA_EXE": "", **environment})
        return code, output, Path("calls").read_text()
    return set_up


@pytest.mark.parametrize("has_apt", [False, True])
def test_without_apt_or_root_the_packages_are_installed_once_by_conda(abpg, bare, has_apt):
    if has_apt:
        script("bin/apt-get", "echo apt-get >>calls")
    building = "".join(f"cmake {step} PETSC_DIR={abpg.folder}/my build/conda\n"
                       for step in ("-S", "--build"))
    code, _, calls = bare()
    assert code == 0 and calls.startswith("micromamba create") and calls.endswith(building)
    assert bare()[::2] == (0, building)
    assert "micromamba" in bare(ABPG_MPI="mpich")[2] and bare()[::2] == (0, building)
    wanted = (ROOT / "cmake/environment.yml").read_text().replace("- openmpi", "- mpich")
    assert Path("my build/environment.yml").read_text() == wanted


def test_a_named_petsc_is_never_replaced_by_condas(bare):
    assert bare(PETSC_DIR="/opt/petsc")[::2] == (1, "")


def test_without_conda_either_the_message_names_it(bare):
    Path("bin/micromamba").unlink()
    code, output, _ = bare()
    assert code == 1 and "micromamba" in output and "PETSc" in output

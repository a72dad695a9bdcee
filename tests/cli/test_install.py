"""The installed tree, the packages, and a build inside another project."""
import os
import re
import subprocess
import tarfile
from pathlib import Path

import h5py
import pytest
from conftest import BUILD, PETSC, ROOT

EXAMPLE = ROOT / "docs/examples/lasso.c"
SOLVED = "the duality gap is within the tolerance"


def call(*words, code=0, **environment):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True,
                          stdin=subprocess.DEVNULL, env=dict(os.environ, **environment))
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


def build_consumer(finding, *options):
    Path("CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.18)\nproject(app C)\n{finding}\n"
        f'add_executable(app "{EXAMPLE}")\ntarget_link_libraries(app PRIVATE abpg::abpg)\n')
    call("cmake", "-S", ".", "-B", "out", *options)
    call("cmake", "--build", "out", "--parallel", 2)
    assert SOLVED in call("out/app")


def test_a_moved_installation_serves_programs_and_consumers(abpg):
    call("cmake", "--install", BUILD, "--prefix", "first")
    prefix = Path("first").rename("moved").resolve()
    library = next(prefix.glob("lib*/**/libabpg.so.1"))
    assert SOLVED in call(prefix / "bin/abpg", "solve", "-generate", "lp", "-l1", 0.1)
    assert str(prefix) in call("ldd", prefix / "bin/abpg")
    assert (prefix / "share/man/man1/abpg.1").exists()
    call(prefix / "share/abpg/jobs/scaling.sh", "--local", "strong", "study", 1, "-generate", "lp")
    assert abpg.json("study/strong-1.json")["ranks"] == 1

    exported = set(re.findall(r" [A-Za-z] (\w+)", call("nm", "-D", "--defined-only", library)))
    header = (ROOT / "include/abpg.h").read_text()
    assert exported == set(re.findall(r"\b(Abpg\w+)(?<!Fn)\(", header))

    flags = call("pkg-config", "--cflags", "--libs", "abpg",
                 PKG_CONFIG_PATH=library.parent / "pkgconfig").split()
    call("cc", EXAMPLE, "-o", "plain", *flags)
    assert SOLVED in call("./plain", LD_LIBRARY_PATH=library.parent)
    Path("app.cpp").write_text("#include <abpg.h>\nint main() { return !AbpgReasonText({}); }\n")
    call("c++", "-Wall", "-Werror", "app.cpp", *flags)
    build_consumer("find_package(abpg 1 REQUIRED)", f"-DCMAKE_PREFIX_PATH={prefix}")


@pytest.mark.skipif(not PETSC.startswith("/usr/lib/petscdir"), reason="PETSc is not Debian's")
def test_the_debian_package_names_its_libraries_and_runs(abpg):
    call("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", abpg.folder)
    package = next(Path().glob("abpg_*.deb"))
    assert "libpetsc-real" in call("dpkg-deb", "--field", package, "Depends")
    call("dpkg-deb", "--extract", package, "root")
    assert SOLVED in call("root/usr/bin/abpg", "solve", "-generate", "lp", "-l1", 0.1)


def test_the_source_archive_builds_by_fetch_content_without_optional_libraries(abpg):
    call("cpack", "--config", BUILD / "CPackSourceConfig.cmake", "-B", abpg.folder)
    with tarfile.open(next(Path().glob("abpg-*.tar.gz"))) as archive:
        assert not [name for name in archive.getnames() if name.endswith((".o", "/.git"))]
        archive.extractall()
    source = next(Path().glob("abpg-*-Source")).resolve()
    for words in (["init"], ["add", "."], ["commit", "-m", "Import"], ["tag", "release"]):
        call("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@invalid", *words)
    build_consumer("add_compile_options(-ffast-math)\ninclude(FetchContent)\n"
                   f'FetchContent_Declare(abpg GIT_REPOSITORY "file://{source}" GIT_TAG release)\n'
                   "FetchContent_MakeAvailable(abpg)", "-DABPG_WITH_OPTIONAL=OFF",
                   "-DCMAKE_BUILD_TYPE=Debug", f"-DPETSC_DIR={PETSC}")
    program = "out/_deps/abpg-build/abpg"
    h5py.File("empty.h5", "w").close()
    assert "need the library HDF5" in call(program, "info", "empty.h5", code=2)
    assert SOLVED in call(program, "solve", "-generate", "deblur", "-n", 12, "-m", 19, "-l2", 1)

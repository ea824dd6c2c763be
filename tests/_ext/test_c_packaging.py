"""How a host's build finds the library, what that exports, and that programs for the first release still run."""

import ctypes
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from c_example import compare, write_case

import fastbci as fb

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/c"

LIBRARY = Path(fb.get_library())
HEADER = Path(fb.get_include(), "fastbci.h")
RELEASE = re.match(r"\d+\.\d+\.\d+", fb.__version__)[0]
MAJOR, MINOR, PATCH = map(int, RELEASE.split("."))
VERSION_NUMBER = MAJOR * 1_000_000 + MINOR * 1000 + PATCH


def run(tool, *arguments, **variables):
    if not shutil.which(tool):
        pytest.skip(f"needs {tool}")
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    result = subprocess.run([tool, *arguments], env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def compile_c(source, program, *flags):
    run("cc", "-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", source, *flags, "-o", program)
    return program


def with_header(folder):
    return f"-I{folder}", LIBRARY, f"-Wl,-rpath,{LIBRARY.parent}"


def pkg_config(folder, *options):
    return shlex.split(run("pkg-config", *options, "fastbci", PKG_CONFIG_PATH=folder))


def cmake_build(source, folder, *options):
    if not shutil.which("c++"):
        pytest.skip("needs c++")
    run("cmake", "-S", source, "-B", folder, *options)
    run("cmake", "--build", folder)


def exported(library):
    if sys.platform != "linux":
        pytest.skip("reads the symbols of an ELF library")
    return {line.split()[-1] for line in run("nm", "-D", "--defined-only", library).splitlines()}


def prototypes(header):
    """Each function's declaration, by its name."""
    found = re.findall(r"^(FASTBCI_API [^(]*?(\w+)\([^;]*;)", header.read_text(), flags=re.MULTILINE)
    return {name: declaration for declaration, name in found}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_case("evidence", tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    """The library's folder in another place, as a wheel's is once installed."""
    return shutil.copytree(LIBRARY.parent, tmp_path_factory.mktemp("moved") / "with space")


def test_the_library_exports_the_functions_of_the_header_and_nothing_else():
    assert exported(LIBRARY) == set(prototypes(HEADER))


def test_the_header_the_library_and_the_package_have_one_version():
    assert f"#define FASTBCI_VERSION {VERSION_NUMBER}\n" in HEADER.read_text()
    assert ctypes.CDLL(str(LIBRARY)).fastbci_version() == VERSION_NUMBER


def test_pkg_config_builds_the_example(moved, case, tmp_path):
    assert pkg_config(moved, "--modversion") == [RELEASE]
    flags = pkg_config(moved, "--cflags", "--libs")
    assert {f"-I{moved}/include", f"-L{moved}"} <= set(flags)
    compare([compile_c(EXAMPLE / "decode.c", tmp_path / "decode", *flags)], *case)


def test_cmake_builds_the_example(moved, case, tmp_path):
    cmake_build(EXAMPLE, tmp_path, "-DUSE_INSTALLED=ON", f"-DCMAKE_PREFIX_PATH={moved}")
    compare([tmp_path / "decode"], *case)
    assert bytes(moved) in (tmp_path / "decode").read_bytes()  # That is where it looks for the library.


def version_found(prefix, folder, request="", pointer_bytes=""):
    """The version that find_package gives for a request, or None."""
    (folder / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.19)
        project(host LANGUAGES NONE)
        set(CMAKE_SIZEOF_VOID_P {pointer_bytes})
        find_package(fastbci {request} QUIET NO_DEFAULT_PATH PATHS "{prefix}")
        if(fastbci_FOUND)
            message(STATUS "Found ${{fastbci_VERSION}}")
        endif()
    """)
    found = re.search(r"Found (\S+)", run("cmake", "-S", folder, "-B", folder / "build"))
    return found and found[1]


@pytest.mark.parametrize(
    ("wanted", "served"),
    [
        ("", True),
        ("0.1", True),
        (f"{RELEASE} EXACT", True),
        ("0.1 EXACT", False),
        (f"{MAJOR}.{MINOR}.{PATCH + 1}", False),
        (f"0.1...{RELEASE}", True),
        (f"0.1...<{RELEASE}", False),
        ("0.0...0.1", False),
    ],
)
def test_cmake_accepts_the_versions_that_the_library_serves(wanted, served, tmp_path):
    assert version_found(LIBRARY.parent, tmp_path, wanted) == (RELEASE if served else None)


def test_cmake_passes_over_a_library_for_pointers_of_another_size(tmp_path):
    assert version_found(LIBRARY.parent, tmp_path, pointer_bytes=2) is None


@pytest.mark.parametrize("shared", [True, False], ids=["shared", "static"])
def test_an_install_by_cmake_can_be_moved_and_found(shared, tmp_path):
    """One function stands in for the engine, which takes a minute to compile. .ci/packaging installs the real one."""
    core = shutil.copytree(ROOT / "src/fastbci/_ext/core", tmp_path / "core", ignore=shutil.ignore_patterns("*.cpp"))
    (core / "stub.cpp").write_text("""
        #include <vector>
        #include "include/fastbci.h"
        template class std::vector<int>;
        int fastbci_version(void) { return std::vector<int>(1, FASTBCI_VERSION).at(0); }
    """)
    cmake_build(core, core / "build", f"-DBUILD_SHARED_LIBS={shared}", "-DCMAKE_INSTALL_LIBDIR=lib")
    run("cmake", "--install", core / "build", "--prefix", tmp_path / "first")
    prefix = (tmp_path / "first").rename(tmp_path / "second")
    assert version_found(prefix, tmp_path, f"{RELEASE} EXACT") == RELEASE
    assert pkg_config(prefix / "lib/pkgconfig", "--modversion") == [RELEASE]

    host = tmp_path / "host.c"
    host.write_text("#include <fastbci.h>\nint main(void) { return fastbci_version() != FASTBCI_VERSION; }\n")
    run(compile_c(host, tmp_path / "host", *pkg_config(prefix / "lib/pkgconfig", "--cflags", "--libs")))
    if shared:
        assert exported(prefix / "lib/libfastbci.so") == {"fastbci_version"}

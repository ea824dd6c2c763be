"""Builds the compiled modules and the C library with its package files. Everything else is in pyproject.toml.

FASTBCI_STRICT=1 makes warnings errors, and FASTBCI_SANITIZE=1 builds for .ci/sanitize. No flag ties the build to this
machine: the kernels for each instruction set carry their own target, and one is chosen at run time.
"""

import os
import re
import struct
import sys
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.modified import newer_group

EXT = "src/fastbci/_ext"
C_INTERFACE = f"{EXT}/core/c_interface.cpp"
BUILD_FILE = f"{EXT}/core/packaging/build.txt"  # CMake reads it too.
BUILD = {
    name: words.split()
    for name, words in re.findall(r"^(\w+) = (.*)", Path(BUILD_FILE).read_text(encoding="utf-8"), re.MULTILINE)
}
CORE_FILES = {path.as_posix() for pattern in BUILD["sources"] for path in Path(EXT, "core").glob(pattern)}
CORE_SOURCES = sorted(CORE_FILES - {C_INTERFACE})
CORE_DEPENDS = [*sorted(glob(f"{EXT}/core/**/*.h*", recursive=True)), BUILD_FILE]
EXPORTS = f"{EXT}/core/packaging/exports.map"
LIBRARY = "fastbci._ext.core.libfastbci"
LIBRARY_FILE = {"win32": "fastbci.dll", "darwin": "libfastbci.dylib"}.get(sys.platform, "libfastbci.so")

GNU_FLAGS = ["-std=c++17", "-fvisibility=hidden", "-fno-wrapv", *BUILD["gnu"]]
MSVC_FLAGS = ["/std:c++17", "/O2", *BUILD["msvc"]]
# Cython's output is long, and mostly calls Python and the core. It takes twice as long to compile at -O3.
CORE_FLAGS, BINDINGS_FLAGS, LINK_FLAGS = ["-g0", "-O3"], ["-g0", "-O1"], []
if os.environ.get("FASTBCI_SANITIZE") == "1":
    LINK_FLAGS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    CORE_FLAGS, BINDINGS_FLAGS = ["-g1", "-O1", *LINK_FLAGS], ["-g1", "-O0", *LINK_FLAGS]


class BuildExtensions(build_ext):
    """Also builds the C library, as an extension that has a library's file name and no Python in it."""

    def build_extensions(self) -> None:
        self.compile_files_of([extension for extension in self.extensions if self.force or self.is_stale(extension)])
        self.parallel = None  # Only linking is left, and the C library changes the linker for a moment.
        super().build_extensions()

    def is_stale(self, extension: Extension) -> bool:
        return newer_group(extension.sources + extension.depends, self.get_ext_fullpath(extension.name), "newer")

    def flags_for(self, source: str) -> list[str]:
        is_core = source in CORE_FILES
        is_strict = os.environ.get("FASTBCI_STRICT") == "1"
        if self.compiler.compiler_type == "msvc":
            return MSVC_FLAGS + BUILD["msvc_core"] * is_core + ["/WX"] * is_strict
        is_mingw = self.compiler.compiler_type == "mingw32" and "clang" not in self.compiler.cxx
        own = CORE_FLAGS if is_core else BINDINGS_FLAGS
        return GNU_FLAGS + own + BUILD["mingw"] * is_mingw + ["-Werror"] * is_strict

    def compile_files_of(self, extensions: list[Extension]) -> None:
        """Compiles each file once, on all cores. Two extensions share most files, and the others have only one."""
        compile_files = self.compiler.compile
        users = {source: extension for extension in extensions for source in extension.sources}

        def compile_one(source: str) -> str:
            [compiled] = compile_files(
                [source],
                output_dir=self.build_temp,
                macros=users[source].define_macros,
                include_dirs=users[source].include_dirs,
                debug=self.debug,
                extra_postargs=self.flags_for(source),
            )
            return compiled

        if self.compiler.compiler_type == "msvc" and not self.compiler.initialized:
            self.compiler.initialize()  # Otherwise each thread would try to.
        sources = sorted(users, key=lambda source: source in CORE_SOURCES and "/isa/" not in source)  # Long ones first.
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = dict(zip(sources, pool.map(compile_one, sources), strict=True))
        self.compiler.compile = lambda sources, **options: [objects[source] for source in sources]

    def build_extension(self, extension: Extension) -> None:
        extension.extra_link_args = [*LINK_FLAGS]
        if extension.name != LIBRARY:
            return super().build_extension(extension)
        linkers = {name: getattr(self.compiler, name, None) for name in ("linker_so", "linker_so_cxx")}
        if self.compiler.compiler_type == "msvc":
            extension.extra_link_args += [f"/IMPLIB:{os.path.splitext(self.get_ext_fullpath(LIBRARY))[0]}.lib"]
        elif sys.platform == "darwin":  # Python's modules are bundles, to which no program can link.
            extension.extra_link_args += [f"-Wl,-install_name,@rpath/{LIBRARY_FILE}", "-Wl,-exported_symbol,_fastbci_*"]
            for name, linker in linkers.items():
                setattr(self.compiler, name, ["-dynamiclib" if word == "-bundle" else word for word in linker or []])
        else:
            extension.extra_link_args += [f"-Wl,-soname,{LIBRARY_FILE}", f"-Wl,--version-script={EXPORTS}"]
        super().build_extension(extension)
        vars(self.compiler).update(linkers)

    def get_ext_filename(self, name: str) -> str:
        *folders, last = name.split(".")
        is_library = last == LIBRARY.rpartition(".")[2]
        return os.path.join(*folders, LIBRARY_FILE) if is_library else super().get_ext_filename(name)

    def get_export_symbols(self, extension: Extension) -> list[str]:
        return [] if extension.name == LIBRARY else super().get_export_symbols(extension)


def module(name: str, sources: list[str], depends: list[str]) -> Extension:
    return Extension(
        f"fastbci._ext.{name}",
        [f"{EXT}/{name}.pyx", *sources],
        depends=depends,
        include_dirs=[EXT, numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        language="c++",
    )


def header_version() -> str:
    header = Path(EXT, "core/include/fastbci.h").read_text(encoding="utf-8")
    number = int(re.search(r"#define FASTBCI_VERSION (\d+)", header)[1])
    return f"{number // 1000000}.{number // 1000 % 1000}.{number % 1000}"


def write_package_files() -> None:
    """Fills in the files for CMake and pkg-config. They go beside the library, and name no absolute path.

    Like Cython's output they are written among the sources, where an editable install has them too.
    """
    values = {
        "VERSION": header_version(),
        "LIBRARY_FILE": LIBRARY_FILE,
        "POINTER_BYTES": str(struct.calcsize("P")),
        "TO_LIBRARY": "",
        "TO_HEADER": "/include",
        "COMPILE_FLAGS": "",
        "LINK_FLAGS": "" if sys.platform == "win32" else "-Wl,-rpath,${libdir}",
    }
    for template in Path(EXT, "core/packaging").glob("*.in"):
        text = re.sub(r"@([A-Z_]+)@", lambda name: values[name[1]], template.read_text(encoding="utf-8"))
        Path(EXT, "core", template.stem).write_text(text, encoding="utf-8")


write_package_files()
waiting = [f"{EXT}/waiting.hpp"]
extensions = [module("engine", CORE_SOURCES, CORE_DEPENDS + waiting), module("parsers", [], [])]
modules = cythonize([*extensions, module("receiver", [], waiting)], include_path=["src"])
library = Extension(LIBRARY, [*CORE_SOURCES, C_INTERFACE], depends=[*CORE_DEPENDS, EXPORTS], language="c++")
setup(ext_modules=[*modules, library], cmdclass={"build_ext": BuildExtensions})

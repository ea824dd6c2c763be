"""Every public name has an entry in the manual's reference, with its arguments and an example that runs."""

import ast
import doctest
import inspect
import pkgutil
import re
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from netns import run_isolated

import fastbci as fb

ROOT = Path(__file__).parents[1]
ENTRY = re.compile(r"^::: (fastbci\S+)(\n +options: .*)?", flags=re.MULTILINE)
PAGES = [page.read_text(encoding="utf-8") for page in sorted(ROOT.glob("docs/reference/*.md"))]
ENTRIES = [name for page in PAGES for name, _ in ENTRY.findall(page)]
WITHOUT_MEMBERS = {name for page in PAGES for name, options in ENTRY.findall(page) if "members: false" in options}
PUBLIC_MODULES = [
    f"fastbci{suffix}"
    for suffix in ["", ".control", ".errors", ".estimators", ".evaluation.plots", ".files", ".outputs", ".sources"]
] + [f"fastbci.sources.{name}" for name in ("lsl_outlets", "simulator", "evoked")]
# Only fastbci makes these, so their constructors are no part of the interface.
ONLY_RETURNED = {"Stream", "Decisions", "Listener", "Evaluation", "Result"}
# Their examples open LSL streams, which the local network must not see.
ON_LSL = [name for name in ENTRIES if ".lsl_outlets." in name]


def public_names():
    return [f"{module}.{short}" for module in PUBLIC_MODULES for short in import_module(module).__all__]


def docstring_of_constant(name):
    """The string below its assignment, which Python itself does not keep."""
    module, _, short = name.rpartition(".")
    for statement, following in pairwise(ast.parse(inspect.getsource(import_module(module))).body):
        if isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) == short:
            return inspect.cleandoc(following.value.value) if isinstance(following, ast.Expr) else ""
    return ""


def documented(name):
    """The name, object and docstring of an entry, and of each method and property that is shown under it."""
    value = pkgutil.resolve_name(name)
    yield name, value, (value.__doc__ or "") if callable(value) else docstring_of_constant(name)
    if inspect.isclass(value) and name not in WITHOUT_MEMBERS:
        own = {short for base in value.__mro__ if base.__module__.startswith("fastbci") for short in vars(base)}
        for short in sorted(own):
            member = getattr(value, short, None)
            is_private = re.fullmatch(r"_.*|set_\w+_request", short)  # scikit-learn adds the latter.
            is_field = short in getattr(value, "_fields", ())
            if (callable(member) or isinstance(member, property)) and not (is_private or is_field):
                yield f"{name}.{short}", member, inspect.getdoc(member) or ""


def arguments_of(value):
    try:
        names = inspect.signature(value).parameters
    except (TypeError, ValueError):  # A property, a constant or an exception has no signature.
        return []
    return [name for name in names if name != "self" and not name.startswith("_")]


def failures_of_examples(name):
    """Doctest's report on an entry's examples, which is empty if they pass."""
    report = []
    for title, _, docstring in documented(name):
        examples = doctest.DocTestParser().get_doctest(docstring, {"fb": fb, "np": np}, title, None, None)
        doctest.DocTestRunner(verbose=False).run(examples, out=report.append)
    return "".join(report)


def test_every_public_name_has_one_entry():
    shown = [id(pkgutil.resolve_name(name)) for name in ENTRIES]
    names = public_names()
    assert {"fastbci.Decoder", "fastbci.files.write", "fastbci.sources.lsl_outlets.MarkerOutlet"} <= set(names)
    assert [name for name in names if shown.count(id(pkgutil.resolve_name(name))) != 1] == []


@pytest.mark.parametrize("name", ENTRIES)
def test_an_entry_describes_its_arguments_and_has_an_example(name):
    missing = []
    for title, value, docstring in documented(name):
        if not docstring:
            missing.append(f"a docstring for {title}")
        if title == name and not re.search(r"^ *Examples:\n *>>> ", docstring, flags=re.MULTILINE):
            missing.append(f"an example for {title}")
        for argument in [] if title.rpartition(".")[2] in ONLY_RETURNED else arguments_of(value):
            if not re.search(rf"^ +\**{argument}( \(.*\))?: \S", docstring, flags=re.MULTILINE):
                missing.append(f"the argument {argument} of {title}")
    assert missing == []


@pytest.mark.parametrize("name", [name for name in ENTRIES if name not in ON_LSL])
def test_the_examples_of_an_entry_pass(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if report := failures_of_examples(name):
        pytest.fail(report, pytrace=False)


def test_the_examples_of_the_lsl_outlets_pass():
    program = """
        import sys

        sys.path.insert(0, sys.argv[1])
        from test_reference import ON_LSL, failures_of_examples

        print(*map(failures_of_examples, ON_LSL), sep="", end="")
    """
    assert ON_LSL
    assert run_isolated(program, ROOT / "tests") == ""

"""Public names are documented, and the README's example runs."""

import configparser
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import dpdwald

ROOT = Path(__file__).parents[1]
PUBLIC = [
    "dpdwald",
    "dpdwald.symbolic",
    "dpdwald.plots",
    "dpdwald.datasets",
    "dpdwald.designs",
    "dpdwald.sklearn",
]


def public_objects(module_name):
    module = import_module(module_name)
    assert module.__all__
    found = {name: getattr(module, name) for name in module.__all__}
    return {k: v for k, v in found.items() if inspect.isclass(v) or inspect.isroutine(v)}


@pytest.mark.parametrize("module", PUBLIC)
def test_public_names_have_examples(module):
    lacking = [
        name
        for name, item in public_objects(module).items()
        if not re.search(r"Examples\n *-{8}\n.*>>> ", item.__doc__ or "", flags=re.S)
    ]
    assert not lacking


@pytest.mark.parametrize("module", PUBLIC)
def test_public_methods_have_docstrings(module):
    lacking = [
        f"{name}.{attribute}"
        for name, item in public_objects(module).items()
        for attribute, member in inspect.getmembers(item)
        if not attribute.startswith("_")
        and (inspect.isfunction(member) or isinstance(member, property))
        and not inspect.getdoc(member)
    ]
    assert not lacking


def documented_names():
    """The full name of everything that a directive on an API page documents."""
    names = set()
    for page in (ROOT / "nbs/reference/api").glob("*.md"):
        module = owner = None
        for line in page.read_text(encoding="utf-8").splitlines():
            if found := re.match(r"```\{currentmodule\} (\S+)", line):
                module = found[1]
            elif found := re.match(
                r"(?:\.\. (?:auto\w+|attribute)::| {15}) ?([\w.]+)", line
            ):
                names.add(owner := f"{module}.{found[1]}")
            elif found := re.match(r" +:members:(.*)", line):
                members = re.findall(r"\w+", found[1]) or vars(pkgutil.resolve_name(owner))
                names.update(f"{owner}.{member}" for member in members)
    return names


@pytest.mark.parametrize("module", PUBLIC)
def test_api_pages_cover_the_public_names(module):
    names = {f"{module}.{name}" for name in public_objects(module)}
    assert names <= documented_names()
    overview = (ROOT / "nbs/reference/api.md").read_text(encoding="utf-8")
    assert names <= {f"dpdwald.{n}" for n in re.findall(r"^   (\S+)$", overview, re.M)}


def test_api_pages_cover_what_a_fit_and_a_model_offer():
    documented = documented_names()
    members = {f"dpdwald.Fit.{name}" for name in dir(dpdwald.Fit) if name[0] != "_"}
    assert members <= documented
    lacking = [
        name
        for name in dir(dpdwald.GLM(np.ones((3, 1))))
        if name[0] != "_"
        and not {f"dpdwald.GLM.{name}", f"dpdwald.Model.{name}"} & documented
        and not re.search(rf"^ *{name} : ", dpdwald.Model.__doc__, re.M)
    ]
    assert not lacking


@pytest.mark.filterwarnings("ignore::dpdwald.base.errors.DPDWarning")
def test_readme_example_runs(tmp_path, monkeypatch):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", readme, flags=re.M | re.S)
    assert blocks
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks), {})


def test_versions_agree():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    assert settings["DEFAULT"]["version"] == dpdwald.__version__
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {dpdwald.__version__}\n" in citation

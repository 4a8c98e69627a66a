"""Run every notebook, and keep the result for the book."""

import re

import pytest

from tools.execute import NOTEBOOKS, ROOT, cache_path, execute, open_cache

# A chapter may show the package's own warnings; these would be accidents.
ACCIDENTS = r"\b(?:Runtime|Deprecation|Future|Syntax|User)Warning: .*"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: str(p.relative_to(ROOT / "nbs")))
def test_notebook(path):
    for cell in execute(path).cells:
        outputs = cell.get("outputs", [])
        stderr = "".join(o.text for o in outputs if o.get("name") == "stderr")
        assert not re.findall(ACCIDENTS, stderr), cell.source

        figures = [
            o for o in outputs if {"image/png", "image/svg+xml"} & {*o.get("data", ())}
        ]
        if figures:
            options = cell.metadata.get("mystnb", {})
            assert len(figures) == 1, f"Draw one figure per cell:\n{cell.source}"
            assert options.get("figure", {}).get("caption"), f"No caption:\n{cell.source}"
            assert options.get("image", {}).get("alt"), f"No alt text:\n{cell.source}"

    with open_cache() as cache:
        assert cache.match_cache_file(str(path)), "The book would execute it again."


@pytest.mark.parametrize(
    ("name", "outdates"),
    [
        ("constraints.txt", True),
        ("dpdwald/solver/newton.py", True),
        ("dpdwald/data/telef.csv", True),
        ("dpdwald/book.mplstyle", True),
        ("nbs/paper/table1.csv", True),
        ("benchmarks/results/speed.json", True),
        ("dpdwald/__pycache__/datasets.pyc", False),
        ("nbs/guide/quickstart.ipynb", False),
    ],
)
def test_cache_is_outdated_by_a_change_to_what_notebooks_read(tmp_path, name, outdates):
    (tmp_path / "constraints.txt").touch()
    file = tmp_path / name
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text("before")
    before = cache_path(tmp_path)
    file.write_text("after")
    assert (cache_path(tmp_path) != before) == outdates

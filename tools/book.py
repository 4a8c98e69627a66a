"""The book's Sphinx extension: it turns nbdev notebooks into chapters.

It edits the parsed page and leaves the notebook alone, which keeps the cached execution
valid and the downloaded notebook whole.
"""

import re
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config

from tools.execute import cache_path

DIRECTIVE = re.compile(r"^# ?\| ?(\w+) *(.*)\n?", flags=re.MULTILINE)
# Python prints a warning as "file:line: Category: message", then the line of source.
WARNING = re.compile(r"^\S+\.py:\d+: (\w+Warning: .*\n)(  \S.*\n)?", flags=re.MULTILINE)
PUNCTUATION = re.compile(r"[.,;:?)]+")
COLON = "\N{FULLWIDTH COLON}"  # stands in for a colon while Napoleon runs
# The API pages have the rest of a long docstring, which would crowd a chapter.
LONG_DOCSTRING = re.compile(
    r'^( +"""[^\n"]+)\n\n(?:(?!""").)*?^ +-{5,}\n.*?"""', re.M | re.S
)


def rewrite(block: nodes.literal_block, text: str) -> None:
    block.rawsource = text  # Sphinx highlights a block only if the two agree
    block.children = []
    block += nodes.Text(text)


def module_note(module: str) -> nodes.paragraph:
    note = nodes.paragraph(text="This chapter is the source of ", classes=["module-note"])
    note += [nodes.literal(text=f"dpdwald.{module}"), nodes.Text(".")]
    return note


def tidy_cell(cell: nodes.container) -> None:
    """Drop a cell's directives, or all of it if it is hidden, and fold a solution."""
    blocks = list(cell.findall(nodes.literal_block))
    for block in blocks:
        if "stderr" in block["classes"]:
            rewrite(block, WARNING.sub(r"\1", block.astext()))
    if "tag_solution" in cell["classes"]:
        cell["hide_mode"] = "all"
        cell["prompt_show"], cell["prompt_hide"] = "Show solution", "Hide solution"
    if not blocks or blocks[0].parent.get("nb_element") != "cell_code_source":
        return
    directives = dict(DIRECTIVE.findall(blocks[0].astext()))
    code = DIRECTIVE.sub("", blocks[0].astext()).strip("\n")
    rewrite(blocks[0], LONG_DOCSTRING.sub(r'\1"""', code))
    if "default_exp" in directives:
        note = module_note(directives["default_exp"])
        cell.parent.insert(cell.parent.index(cell), note)
    if "hide" in directives or not code:
        cell.parent.remove(cell)


def bind_punctuation(formula: nodes.math) -> None:
    """A browser may break the line after a formula, and leave a full stop by itself."""
    parent, at = formula.parent, formula.parent.index(formula)
    after = parent[at + 1] if at + 1 < len(parent) else None
    if isinstance(after, nodes.Text) and (marks := PUNCTUATION.match(after)):
        bound = nodes.inline("", "", formula, nodes.Text(marks[0]), classes=["unbroken"])
        parent[at : at + 2] = [bound, nodes.Text(after[marks.end() :])]


def tidy_page(app: Sphinx, page: nodes.document) -> None:
    for formula in list(page.findall(nodes.math)):
        bind_punctuation(formula)
    for node in list(page.findall(nodes.container)):
        if node.get("nb_element") == "cell_code":
            tidy_cell(node)


def hide_colons(app: Sphinx, what: str, name: str, *rest: Any) -> None:
    """Napoleon would read the words before a property's first colon as its type."""
    lines = rest[-1]
    if what == "property" and lines:
        lines[0] = lines[0].replace(": ", COLON)


def restore_colons(app: Sphinx, *rest: Any) -> None:
    lines = rest[-1]
    lines[:] = [line.replace(COLON, ": ") for line in lines]


def use_current_cache(app: Sphinx, config: Config) -> None:
    config.nb_execution_cache_path = str(cache_path())


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("config-inited", use_current_cache)
    app.connect("doctree-read", tidy_page)
    app.connect("autodoc-process-docstring", hide_colons, priority=400)
    app.connect("autodoc-process-docstring", restore_colons, priority=600)
    return {"parallel_read_safe": True, "parallel_write_safe": True}

"""MkDocs hooks that make a site of pages which are written to be read as plain files.

The README becomes the home page. A link to a file outside docs/ leads to a page that shows that file. The reference
gets the docstring of every Python name in its tables.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
HOME_PAGE = "index.md"
SOURCE_PAGES = "source/"
DOCSTRINGS_MARKER = "<!-- docstrings -->"

LINK_TARGET = re.compile(r"(?<=\]\()(?!https?:|#)[^)]+(?=\))")
LINK_OUT_OF_DOCS = re.compile(r"(?<=\]\()\.\./(?P<path>[^)]+)(?=\))")
# A row of the reference that starts with a Python name, and ends with a link to its source.
PUBLIC_NAME = re.compile(r"(?<=^\| )`(?P<name>[\w.]+)`(?= \|.*\.py\) \|$)", re.MULTILINE)
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the home page, and a page for each file that the manual links to."""
    readme = (ROOT / "README.md").read_text("utf-8")
    files.append(File.generated(config, HOME_PAGE, content=LINK_TARGET.sub(_seen_from_docs, readme)))

    linked = set()
    for page in files.documentation_pages():
        linked.update(LINK_OUT_OF_DOCS.findall(page.content_string))
    for path in sorted(linked):
        if (ROOT / path).is_file():  # otherwise MkDocs reports the broken link
            files.append(File.generated(config, _source_page(path), content=_listing(path)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point a page's links at the pages of `on_files`, and fill in the reference."""
    if page.file.src_uri.startswith(SOURCE_PAGES):
        return markdown
    if DOCSTRINGS_MARKER in markdown:
        markdown = _with_docstrings(markdown)
    return LINK_OUT_OF_DOCS.sub(lambda link: _source_page(link["path"]), markdown)


def _seen_from_docs(target: re.Match[str]) -> str:
    """A link of the README, as a page in docs/ would write it."""
    return posixpath.relpath(target[0], "docs")


def _source_page(path: str) -> str:
    return f"{SOURCE_PAGES}{path}.md"


def _listing(path: str) -> str:
    language = LANGUAGES.get(Path(path).suffix, "text")
    text = (ROOT / path).read_text("utf-8")
    return f"# `{path}`\n\n`````{language}\n{text}`````\n"


def _with_docstrings(reference: str) -> str:
    """Ask mkdocstrings for each public name, and link the name's row to the result."""
    requests = [f"::: furnace_gym.{name}" for name in PUBLIC_NAME.findall(reference)]
    linked = PUBLIC_NAME.sub(r"[`\g<name>`][furnace_gym.\g<name>]", reference)
    return linked.replace(DOCSTRINGS_MARKER, "\n\n".join(["## Docstrings", *requests]))

"""The site's pages: the README, the manual, the notebooks and the reference.

The manual is written to be read in the repository, so its links are pointed at the site's copies.
"""

import doctest
import html
import os
import posixpath
import re
from collections.abc import Iterable
from pathlib import Path

import notebooks
import reference
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
README = ROOT / "README.md"

_FENCE = re.compile(r"(^```.*?^```$)", re.MULTILINE | re.DOTALL)
_HIGHLIGHTED = re.compile(r'<div class="highlight">(.*?)</div>', re.DOTALL)
_LOCAL_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+(?=(?:#[^)\s]*)?\))")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    manual = _manual()
    derivations = sorted(ROOT.glob("derivations/*.ipynb"))
    references = reference.pages()
    contents: dict[str, str | bytes] = dict(references)
    for source in (README, *manual):
        contents |= _page(source, source.read_text(encoding="utf-8"))
    for source in derivations:
        text, attachments = notebooks.as_markdown(source)
        contents |= _page(source, text)
        contents |= {f"derivations/{name}": data for name, data in attachments.items()}
    for address, content in contents.items():
        if address in files.src_uris:
            files.remove(files.src_uris[address])
        files.append(File.generated(config, address, content=content))
    config.nav = [
        {"Overview": _address(README)},
        {"Manual": _addresses(manual)},
        {"Derivations": _addresses(derivations)},
        {"Reference": list(references)},
    ]
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """A search for the one word that names a page of the manual finds that page first."""
    if re.fullmatch(r"[a-z]+\.md", page.file.src_uri) and not page.is_homepage:
        page.meta["tags"] = [page.file.name]
    return markdown


def on_page_content(content: str, **_: object) -> str:
    """Let the copy button take a session's statements alone, without prompts and outputs."""

    def with_statements(block: re.Match[str]) -> str:
        session = html.unescape(re.sub(r"<[^>]*>", "", block[1]))
        if not session.startswith(">>> "):
            return block[0]
        sources = [example.source for example in doctest.DocTestParser().get_examples(session)]
        # At Python's prompt, only a blank line ends a loop or a definition.
        code = "".join(text + "\n" * (text.count("\n") > 1) for text in sources)
        return f'<div class="highlight" data-copy="{html.escape(code)}">{block[1]}</div>'

    return _HIGHLIGHTED.sub(with_statements, content)


def _manual() -> list[Path]:
    """The pages in the order of the README's table, then any that it leaves out."""
    listed = re.findall(r"^\| \[.*?\]\((docs/.*?\.md)\)", README.read_text("utf-8"), re.MULTILINE)
    pages = dict.fromkeys([*(ROOT / name for name in listed), *sorted(ROOT.glob("docs/*.md"))])
    return [page for page in pages if page.is_file()]  # MkDocs reports a link to any other.


def _address(source: Path) -> str:
    """Where a file of the repository stands in the site."""
    if source == README:
        return "index.md"
    path = source.relative_to(ROOT).as_posix()
    return re.sub(r"\.ipynb$", ".md", path.removeprefix("docs/"))


def _addresses(sources: Iterable[Path]) -> list[str]:
    return [_address(source) for source in sources]


def _page(source: Path, text: str) -> dict[str, str | bytes]:
    """A page, and the other files of the repository to which it links."""
    address = _address(source)
    contents: dict[str, str | bytes] = {}

    def moved(link: re.Match[str]) -> str:
        target = Path(os.path.normpath(source.parent / link[0]))
        if not target.is_file():
            return link[0]  # MkDocs reports it, if it is a link at all.
        if target.suffix not in (".md", ".ipynb"):
            contents[_address(target)] = target.read_bytes()
        return posixpath.relpath(_address(target), posixpath.dirname(address) or ".")

    pieces = _FENCE.split(text)
    pieces[::2] = [_plain_bars(_LOCAL_LINK.sub(moved, prose)) for prose in pieces[::2]]
    contents[address] = "".join(pieces)
    return contents


def _plain_bars(prose: str) -> str:
    r"""In a table's code, GitHub needs ``\|`` for a bar, and MkDocs would show the backslash."""
    return re.sub(r"`[^`\n]*`", lambda code: code[0].replace(r"\|", "|"), prose)

"""MkDocs hooks that add to the site what is not a page in ``docs/``.

The README becomes the home page. The names in ``tests/public.txt`` become the API reference. A
link to another file of the repository gets a page that shows that file. So the links in the
Markdown work both in the repository and on the site.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
#: The path in a relative Markdown link, without its anchor.
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_config(config: MkDocsConfig) -> None:
    """Put the API pages where the navigation has ``api/``."""
    for entry in config.nav or ():
        if isinstance(entry, dict) and "api/" in entry.values():
            entry[next(iter(entry))] = [
                {Path(uri).stem.removeprefix("apneabench."): uri} for uri in _api_pages()
            ]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the generated pages, and point each link at its page on the site."""
    pages = _api_pages()
    for file in files.documentation_pages():
        file.content_string = _relink(f"docs/{file.src_uri}", pages)
    pages["index.md"] = _relink("README.md", pages)
    for uri, text in pages.items():
        files.append(File.generated(config, uri, content=text))


def _api_pages() -> dict[str, str]:
    """Return a page for each public module, with its public names and their public members."""
    pages: dict[str, str] = {}
    for line in (ROOT / "tests" / "public.txt").read_text(encoding="utf-8").splitlines():
        name, *parts = line.split()
        if module := name.rpartition(".")[0]:  # The other lines are commands.
            members = str([part[1:] for part in parts if part.startswith(".")] or "false")
            uri = f"api/{module}.md"
            head = _entry(module, members="false", show_root_heading="false")
            pages.setdefault(uri, f"# {module}\n\n{head}")
            pages[uri] += _entry(name, members=members, inherited_members=members)
    return dict(sorted(pages.items(), key=lambda page: page[0].removesuffix(".md")))


def _entry(name: str, **options: str) -> str:
    lines = "".join(f"      {option}: {value}\n" for option, value in options.items())
    return f"::: {name}\n    options:\n{lines}\n"


def _relink(path: str, pages: dict[str, str]) -> str:
    """Return a page with its links for the site. Add the source files it links to `pages`."""

    def on_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), link[0]))
        if not (ROOT / target).is_file():
            return link[0]  # MkDocs reports the broken link.
        if _uri(target).startswith("source/"):
            text = (ROOT / target).read_text(encoding="utf-8")
            language = Path(target).suffix[1:]
            pages[_uri(target)] = f"# `{target}`\n\n`````{language}\n{text}\n`````\n"
        return posixpath.relpath(_uri(target), posixpath.dirname(_uri(path)) or ".")

    return LINK.sub(on_site, (ROOT / path).read_text(encoding="utf-8"))


def _uri(path: str) -> str:
    """Return where a file of the repository lies on the site."""
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/") and not path.endswith(".py"):
        return path.removeprefix("docs/")
    return f"source/{path.lstrip('.')}.md"  # MkDocs hides names that start with a dot.

"""Give each linked source file or folder a page, as the repository's own site would."""

import os
from html import escape
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

# Any other linked file, such as a figure or a table, is offered as a download.
LANGUAGES = {".py": "python", ".R": "r", ".toml": "toml", ".yml": "yaml", ".cff": "yaml"}
LANGUAGES |= {".txt": "text", "": "text"}
linked: set[Path] = set()


def page_name(path):
    return f"source/{path.as_posix()}"


def redirect_links(app, doctree):
    kinds = (addnodes.download_reference, addnodes.pending_xref)
    for link in list(doctree.findall(lambda node: isinstance(node, kinds))):
        target = link["reftarget"].partition("#")[0]
        if link.get("reftype") != "myst" or link.get("refdomain") or not target:
            continue
        path = Path(os.path.normpath(Path(app.env.docname).parent / target))
        if path.is_absolute() or ".." in path.parts or not (app.srcdir / path).exists():
            continue  # Sphinx reports it
        if path.suffix in LANGUAGES:
            linked.add(path)
            address = app.builder.get_relative_uri(app.env.docname, page_name(path))
            text = link[0].children or [nodes.literal(text=target)]
            link.replace_self(nodes.reference("", "", *text, internal=True, refuri=address))


def pages(app):
    for path in sorted(linked):
        if (source := app.srcdir / path).is_dir():
            names = (item.name + "/" * item.is_dir() for item in sorted(source.iterdir()))
            text = "\n".join(name for name in names if not name.startswith((".", "__pycache__")))
        else:
            text = source.read_text(encoding="utf-8")
        title = escape(path.as_posix())
        code = app.builder.highlighter.highlight_block(text, LANGUAGES[path.suffix])
        yield page_name(path), {"title": title, "body": f"<h1>{title}</h1>{code}"}, "page.html"


def setup(app):
    app.connect("doctree-read", redirect_links, priority=400)  # before downloads are collected
    app.connect("html-collect-pages", pages)

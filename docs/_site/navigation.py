"""Makes the sidebar from the links in index.md, which so stays plain Markdown."""

import re


def toctree(pages, caption=""):
    """Return the directive that puts pages into the sidebar."""
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def add_sidebar(app, page, source):
    if page == "index":
        for caption, text in re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", source[0], re.M | re.S):
            if pages := re.findall(r"^\| \[.*?\]\(([\w/-]+)\.md\)", text, re.M):
                source[0] = source[0].replace(text, text + toctree(pages, caption))


def setup(app):
    app.connect("source-read", add_sidebar)
    return {"parallel_read_safe": True}

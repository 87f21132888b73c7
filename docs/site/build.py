"""Build the manual into site/. Any warning, such as a broken link, fails the build.

The pages are plain Markdown that reads well in the repository. Here they are gathered in one
folder, with the README as the home page and its list of pages as the table of contents.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import references
from sphinx.cmd.build import build_main

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
GENERATED = {"commands.md": references.commands, "api.md": references.api}


def home_page():
    text = (ROOT / "README.md").read_text().replace("](docs/", "](")
    manual = text.partition("## Manual")[2]
    tables = re.findall(r"^\| (.+?) \|.*\n\|---.*\n((?:\| \[.*\n)+)", manual, re.MULTILINE)
    sections = {title: re.findall(r"^\| \[.*?\]\((.*?)\)", rows, re.M) for title, rows in tables}
    sections["From the code"] = list(GENERATED)
    for title, pages in sections.items():
        text += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {title}", "", *pages, "```\n"])
    return text


def gather(folder):
    shutil.copytree(ROOT / "docs", folder, ignore=shutil.ignore_patterns("site"))
    shutil.copytree(ROOT / "examples", folder / "examples")
    for page in folder.rglob("*.md"):
        text = page.read_text().replace("](../examples/", "](examples/")
        page.write_text(text.replace("](../docs/", "](../"))
    (folder / "index.md").write_text(home_page())
    for name, generate in GENERATED.items():
        (folder / name).write_text(generate())


def main():
    shutil.rmtree(ROOT / "site", ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        pages = Path(scratch) / "pages"
        gather(pages)
        options = ["--fail-on-warning", "--quiet", "--conf-dir", HERE, "--doctree-dir", scratch]
        return build_main([str(argument) for argument in (*options, pages, ROOT / "site")])


if __name__ == "__main__":
    sys.exit(main())

"""Running the examples in the README and the manual.

python -m tests.pages [PAGE ...]  rewrites the output and the charts that they show, and their
reference tables.
"""

import contextlib
import io
import re
import runpy
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import d2dcache as d
from d2dcache.cli.app import run
from docs.site.references import table
from tests.support import contacts_of, write

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^(\$ (?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", re.MULTILINE)
REFERENCE = re.compile(r"(<!-- reference: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)
OMISSION = "...\n"


def rerun(page):
    """Run a page's examples in the current folder, and return it with the output that they give."""
    shutil.copytree(ROOT / "examples", "." if page.parent.name == "examples" else "examples",
                    dirs_exist_ok=True)  # fmt: skip
    names = {}

    def run_block(block):
        kind, body = block.groups()
        if kind == "console":
            return f"```console\n{COMMAND.sub(with_output, body)}```"
        use(kind, body, names)
        return block[0]

    text = REFERENCE.sub(lambda it: f"{it[1]}{table(it[2])}\n{it[3]}", page.read_text())
    return BLOCK.sub(run_block, text)


def use(kind, body, names):
    """A block that opens with a file's name in a comment is saved under that name."""
    if named := re.match(r"# (\w+\.\w+)\n", body):
        write(Path(named[1]), body)
    elif kind == "python":
        exec(body, names)
    elif kind == "trace":
        trace = d.read_trace(write(Path("example"), body))
        assert contacts_of(trace) == [("1", "2", 100, 160), ("2", "3", 300, 320)]
    elif kind == "evidence":
        assert len(d.contacts_from(write(Path("example"), body), range=20)) == 1


def with_output(example):
    """Output with an omission keeps its numbers of paragraphs before and after that."""
    command, shown = example.groups()
    program, *arguments = shlex.split(command.replace("\\\n", ""))[1:]
    with contextlib.redirect_stdout(io.StringIO()) as out:
        if program == "python":
            runpy.run_path(*arguments, run_name="__main__")
        elif program == "head":
            print(*Path(arguments[1]).read_text().splitlines()[: -int(arguments[0])], sep="\n")
        else:
            assert run(arguments) == 0, command
    before, omission, after = shown.partition(OMISSION)
    if not omission:
        return command + (shown and out.getvalue())
    paragraphs = [f"{each}\n" for each in out.getvalue().rstrip("\n").split("\n\n")]
    first, last = (len(part.split("\n\n")) if part else 0 for part in (before, after))
    opening, ending = paragraphs[:first], paragraphs[len(paragraphs) - last :]
    return command + "\n".join(opening) + omission + "\n".join(ending)


def charts_of(page):
    """Return each image that shows a chart of the page's own run: FOLDER/x.png as FOLDER-x.png."""
    images = re.findall(rf"\]\((images/({page.stem})-(.*?))\)", page.read_text())
    return {page.parent / image: Path(folder) / chart for image, folder, chart in images}


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(rerun(page))
            for image, chart in charts_of(page).items():
                shutil.copy(chart, image)

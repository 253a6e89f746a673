"""The examples of each page run, in order, in a folder of their own."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from hybridlang import cli

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(hyb|csv|python|console) *(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, name, text in BLOCK.findall(page.read_text("utf-8")):
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "console":
            for line in re.findall(r"^\$ hybridc (.*)", text.replace("\\\n", " "), re.MULTILINE):
                assert cli.run(shlex.split(line, comments=True)) == 0, line
        else:
            titled = re.match(r"# (\S+\.hyb)\n", text)
            file = Path(name or (titled[1] if titled else "example.hyb"))
            file.write_text(text, "utf-8")
            assert kind == "csv" or cli.run(["check", str(file)]) == 0, text


def test_the_library_page_is_current():
    assert runpy.run_path(str(ROOT / "docs/write_library.py"))["page"]() == (ROOT / "docs/library.md").read_text(
        "utf-8"
    )


def test_every_link_leads_to_a_file():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/**/README.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\(([^):#]+)[)#]", page.read_text("utf-8"))]
    assert len(links) > 20
    assert [link for link in links if not link.exists()] == []

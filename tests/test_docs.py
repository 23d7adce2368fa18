"""Every command and snippet in the manual runs, unless the line above it says why it cannot."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: .+? -->\n+)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")
NUMBER = re.compile(r"[-+]?\d[\d,]*(\.\d+)?")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def runnable(page):
    """Each block that runs, with the text block right below it, which is what it prints."""
    blocks = list(BLOCK.finditer(page.read_text(encoding="utf-8")))
    printed = {block.start(): block[3] for block in blocks if block[2] == "text"}
    return [
        (block[2], block[3], printed.get(block.end() + 2, ""))
        for block in blocks
        if block[2] in ("sh", "python") and not block[1]
    ]


def reads_as(shown, printed):
    """Word for word, but for a number's last digit, which another processor may round otherwise."""

    def same(one, other):
        if not (NUMBER.fullmatch(one) and NUMBER.fullmatch(other)):
            return one == other
        first, second = (int(re.sub("[.,]", "", word)) for word in (one, other))
        return len(one) - one.find(".") == len(other) - other.find(".") and abs(first - second) <= 1

    shown, printed = shown.split(), printed.split()
    starts = range(len(printed) - len(shown) + 1)
    return any(all(map(same, shown, printed[start:])) for start in starts)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda p: p.name)
def test_the_pages_examples_run(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for kind, code, shown in runnable(page):
        command = [sys.executable, "-c"] if kind == "python" else ["bash", "-eo", "pipefail", "-c"]
        done = subprocess.run(
            [*command, code],
            cwd=tmp_path,
            env={**os.environ, "PATH": path, "MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"},
            input="",
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}"
        assert reads_as(shown, done.stdout), done.stdout


@each_page
def test_no_block_escapes_under_another_name(page):
    kinds = {kind for _, kind, _ in BLOCK.findall(page.read_text(encoding="utf-8"))}
    assert kinds <= {"sh", "python", "toml", "json", "text"}


@each_page
def test_the_tests_and_studies_that_a_page_names_exist(page):
    named = re.findall(r"\b(?:tests|studies)/[\w/]+\.py", page.read_text(encoding="utf-8"))
    assert [name for name in named if not (ROOT / name).is_file()] == []


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in LINK.findall(BLOCK.sub("", page.read_text(encoding="utf-8"))):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]

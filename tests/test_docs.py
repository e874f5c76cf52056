"""The manual's examples, run in order as a reader would. Only their end times are cut, to a hundredth."""

import re
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT
from studies import launch

from parinsefiem.case.keys import keys_of
from parinsefiem.case.settings import SECTIONS, BoundarySettings, PatchSettings
from parinsefiem.case.shapes import SHAPES
from parinsefiem.case.tables import TableSettings

BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?```(\w*)\n(.*?)```", re.DOTALL)


def shortened(text):
    return re.sub(
        r'(\bend"?(?: = |=|: ))([\d.]+)', lambda found: f"{found[1]}{float(found[2]) / 100:g}", text
    )


def commands(language, text):
    if language == "python":
        yield [sys.executable, "-c", text]
    for line in text.splitlines() if language == "sh" else []:
        words = shlex.split(line, comments=True)
        ranks = int(words[2]) if words[0] == "mpirun" else 1
        yield launch.command(*words[words.index("parinsefiem") + 1 :], ranks=ranks)


def examples():
    """Each page of the manual, and each section of what earlier manuals had, as the files and commands in it.

    One that has not changed since a release is run once.
    """
    pages = ("case-file", "errors", "heat", "motion", "out-of-plane", "python", "sweeps", "tutorial")
    texts = {f"docs/{page}": (ROOT / f"docs/{page}.md").read_text(encoding="utf-8") for page in pages}
    texts["README"] = (ROOT / "README.md").read_text(encoding="utf-8")
    for path in sorted(ROOT.glob("tests/data/release*/*.md"), reverse=True):
        for k, section in enumerate(path.read_text(encoding="utf-8").split("\n## ")):
            texts[f"{path.parent.name}/{path.stem}-{k}"] = section
    distinct = {}
    for label, text in texts.items():
        blocks = tuple(block for block in BLOCK.findall(text) if block[0] or block[1] in ("sh", "python"))
        if blocks or label.startswith("docs"):
            distinct.setdefault(blocks, label)
    for blocks, label in distinct.items():
        is_quick = label in ("README", "docs/errors")
        yield pytest.param(blocks, id=label, marks=[] if is_quick else [pytest.mark.slow])


@pytest.mark.motion
@pytest.mark.heat
@pytest.mark.parametrize("blocks", list(examples()))
def test_examples_run(blocks, tmp_path):
    ran = 0
    for name, language, text in blocks:
        if name:
            (tmp_path / name).write_text(shortened(text), encoding="utf-8")
        for line in commands(language, shortened(text)):
            done = subprocess.run(
                line, cwd=tmp_path, env=launch.environment(), capture_output=True, timeout=600
            )
            assert done.returncode == 0, done.stderr.decode()
            ran += 1
    assert ran


def test_every_key_is_documented():
    page = (ROOT / "docs" / "case-file.md").read_text(encoding="utf-8")
    names = (
        *keys_of(*SECTIONS.values(), *SHAPES.values(), BoundarySettings, PatchSettings, TableSettings),
        *SHAPES,
    )
    assert [key for key in names if f"`{key}`" not in page] == []


@pytest.mark.heat
def test_every_key_of_a_scalar_is_documented():
    from parinsefiem.heat.settings import ConditionSettings, ScalarSettings

    page = (ROOT / "docs" / "heat.md").read_text(encoding="utf-8")
    assert [key for key in keys_of(ScalarSettings, ConditionSettings) if f"`{key}`" not in page] == []


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"

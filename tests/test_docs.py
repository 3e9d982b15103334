"""The manual's commands run, its links lead somewhere, and its reference is current."""

import re
import runpy
import shlex

import pytest
from helpers import ROOT, rpca

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", ["README.md", "docs/methods.md", "docs/gauss-newton.md"])
def test_the_commands_run(name, here):
    (here / "sample_data").symlink_to(ROOT / "sample_data")
    lines = [line for block in blocks(ROOT / name, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("rpca ")]
    assert commands
    for command in commands:
        rpca(*command)


def test_the_python_examples_run(here):
    (here / "sample_data").symlink_to(ROOT / "sample_data")
    examples = blocks(ROOT / "docs/python.md", "python")
    assert len(examples) == 5
    exec("\n".join(examples), {})


def test_the_example_configuration_is_valid(here):
    (here / "example.yaml").write_text(blocks(ROOT / "docs/configuration.md", "yaml")[0])
    assert "does not exist" in rpca("decompose", "absent", "-c", "example.yaml", status=1).stderr


def test_the_option_reference_is_current():
    generated = runpy.run_path(str(ROOT / "docs/generate.py"))["option_reference"]()
    assert (ROOT / "docs/options.md").read_text(encoding="utf-8") == generated, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]

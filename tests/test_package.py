"""What ships: the wheel, the man page, the sample data and the docs' examples."""

import os
import re
import shutil
import subprocess
import sys
import typing

import numpy as np
import pytest
from conftest import ENVIRONMENT, ROOT, SAMPLES

import vfcli
from docs import make as readme
from man import make as man
from sample_data import make as samples
from vfcli.engine.order import Stop

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run(*command, cwd, **environment):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_outside_the_checkout_it_runs_the_main_job(tmp_path, origin):
    project, prefix = tmp_path / "project", tmp_path / "prefix"
    for name in ("vfcli", "man"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("__pycache__", "*.so"))
    for name in ("pyproject.toml", "README.md", "hatch_build.py"):
        shutil.copy(ROOT / name, project)
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", cwd=project)
        [target] = (project / "dist").glob("*.whl")
    else:
        for words in (["init"], ["add", "."], ["commit", "-m", "all"]):
            run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", *words, cwd=project)
        target = f"git+{project.as_uri()}"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    # The wheel was built with a compiler, if there is one. From git it must install with none.
    run(sys.executable, "-m", "pip", "install", *offline, "--prefix", prefix, target, cwd=tmp_path, CC="no-compiler")
    [package] = prefix.rglob("vfcli")
    path = {"PYTHONPATH": str(package.parent)}
    assert str(prefix) in run(sys.executable, "-c", "import vfcli; print(vfcli.__file__)", cwd=tmp_path, **path)
    has_kernels = "from vfcli.support.kernels import compiled; print(bool(compiled()))"
    expected = origin == "wheel" and bool(shutil.which("cc")) and not os.environ.get("VFIT_NO_KERNELS")
    assert run(sys.executable, "-c", has_kernels, cwd=tmp_path, **path).strip() == str(expected)
    assert "Passive" in run(prefix / "bin" / "vfit", "fit", SAMPLES / "board.s4p", cwd=tmp_path, **path)
    assert (package / "reporting" / "report.html").exists()
    assert (prefix / "share" / "man" / "man1" / "vfit.1").read_text() == man.page()


def test_the_man_page_is_current():
    assert (ROOT / "man" / "vfit.1").read_text() == man.page(), "run: python -m man.make"


def test_the_readme_shows_what_its_command_prints(tmp_path):
    """The digits may differ with the BLAS, so the errors are held to a factor."""
    text = (ROOT / "README.md").read_text()
    shown, (printed, picture) = readme.OUTPUT.search(text)[0], readme.make(tmp_path)
    labels = [set(re.findall(r"^  (\S.*?)  ", each, re.MULTILINE)) - {"Enforced"} for each in (shown, printed)]
    errors = [np.array(re.findall(r"(\S+) \(-\S+ dB\)", each), float) for each in (shown, printed)]
    assert f"vfit {readme.FIT}" in text and labels[0] == labels[1], "run: python -m docs.make"
    assert len(errors[0]) == 1 and np.allclose(np.log(errors[0]), np.log(errors[1]), atol=1)
    assert picture[:24] == (ROOT / "docs" / "board.png").read_bytes()[:24], "the picture has another size"


def test_the_sample_data_is_what_its_script_makes(tmp_path):
    samples.main(tmp_path)
    for made in tmp_path.rglob("*.*"):
        ours, theirs = (path.read_text().split("\n", 2) for path in (SAMPLES / made.relative_to(tmp_path), made))
        if ours[0].startswith("file,"):
            assert ours == theirs
            continue
        assert ours[:2] == theirs[:2] and "Synthetic" in ours[0]
        ours, theirs = (np.array(text[2].replace(",", " ").split(), float) for text in (ours, theirs))
        assert np.allclose(ours, theirs, rtol=2e-5, atol=1e-9)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_and_links_in_the_docs_work(page, shell, tmp_path):
    """Blocks that use the sample data are run, in order; the others only show a form. Recipes have their own tests."""
    text = page.read_text()
    assert text.startswith("# ")
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors_of(target)), (name, anchor)
    (tmp_path / "sample_data").symlink_to(SAMPLES)
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if "sample_data" in block and "venv" not in block and page.name != "recipes.md":
            shell(block) if language == "sh" else run(sys.executable, "-c", block, cwd=tmp_path)


def test_the_docs_name_only_real_options_and_all_that_is_public():
    text = "".join(page.read_text() for page in PAGES)
    others = set(re.findall(r'add_argument\("(--\w+)', (ROOT / "benchmarks" / "__main__.py").read_text()))
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", text)) - others <= set(
        re.findall(r"--[a-z][a-z0-9-]*", man.page().replace(r"\-", "-"))
    )
    assert all(f"`{name}" in text for name in (*vfcli.__all__, *typing.get_args(Stop)))
    assert all(getattr(vfcli, name) for name in vfcli.__all__)


def test_the_wheels_tag_is_one_that_pip_and_an_index_take():
    from packaging.tags import platform_tags

    from hatch_build import platform_tag

    tags, tag = list(platform_tags()), platform_tag(b"GLIBC_2.2.5")
    assert tag in tags and (not any("manylinux" in each for each in tags) or tag.startswith("manylinux_2_17_"))

"""The help, and how messages name options."""

import ast
import re
import shutil

import pytest
from conftest import ROOT, SAMPLES
from typer.main import get_command

import vfcli
from vfcli.cli.main import COMMANDS, JOBS, make_app
from vfcli.support.spelling import SWITCHES, spell, spelling_as_flags

DEFINED = get_command(make_app()).commands


def test_the_list_of_commands_is_whole(vfit):
    run = vfit("--help")
    assert run.says(*(f"{name} {' '.join(each.help.splitlines()[0].split())}" for name, each in DEFINED.items()))


def test_commands_are_grouped_by_job(vfit):
    sections = dict(re.findall(r"^(\w[\w ]*):\n(.*?)\n\n", vfit("--help").out, re.MULTILINE | re.DOTALL))
    listed = {job: re.findall(r"^  ([a-z-]+)  ", sections[job], re.MULTILINE) for job in JOBS}
    assert listed == {job: list(commands) for job, commands in JOBS.items()}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_short_help_fits_one_screen_and_counts_what_it_leaves_out(name, vfit):
    text = vfit(name, "-h").out
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    assert len(text.splitlines()) <= 24 and listed == [*DEFINED[name].guide.everyday, "--help"]
    options = [each for each in DEFINED[name].params if each.opts[0].startswith("-")]
    assert f"Show {len(options) - len(listed) + 1} more" in text


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_every_option_once_and_ends_with_examples_that_run(name, vfit, shell, board_model, tmp_path):
    text = vfit(name, "--help").out
    options, _, examples = text.partition("\nExamples:\n")
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", options, re.MULTILINE)
    assert sorted(listed) == sorted(each.opts[0] for each in DEFINED[name].params if each.opts[0].startswith("-"))
    assert re.findall(r"^(\w[\w ]*):$", options, re.MULTILINE)[:2] == ["Input", "Everyday options"]
    assert not re.search(r"<list|<str|\.\.\.$", text, re.MULTILINE) and max(map(len, text.splitlines())) <= 80
    commands = re.findall(rf"^  (vfit {name} .*)", examples, re.MULTILINE)
    assert 2 <= len(commands) <= 3
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    shell("\n".join(commands))


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--max-order", "max_order"),
        ("--no-passive", "passive=False"),
        ("--delays", "delays=True"),
        ("--order 12", "order=12"),
        ("--shift -250ps", 'shift="-250ps"'),
        ("--form db --angle deg", 'form="db", angle="deg"'),
    ],
)
def test_an_option_is_spelt_for_its_reader(flags, keywords):
    assert spell(flags) == f"`{keywords}`"
    with spelling_as_flags():
        assert spell(flags) == flags


def test_the_library_names_keywords_and_the_command_flags(vfit, board):
    assert "limit of `max_order`" in vfcli.fit(board, max_order=4).reason
    assert vfit("fit", SAMPLES / "board.s4p", SAMPLES / "pdn.csv", "--max-order", 4, "-j", 2, "--json").says(
        "limit of --max-order"
    )


def _literals(node):
    """The text in the code, but for docstrings and for what is passed to `spell`."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "spell":
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from _literals(child)


def test_no_message_of_the_library_holds_a_flag():
    flags = {flag for command in DEFINED.values() for each in command.params for flag in each.opts}
    switches = {
        each.opts[0][2:] for command in DEFINED.values() for each in command.params if getattr(each, "is_flag", 0)
    }
    for path in (ROOT / "vfcli").rglob("*.py"):
        if path.parent.name not in ("cli", "batch") and path.name != "option_table.py":
            source = path.read_text()
            # A flag alone is one of the words in `Advice.options`, which are for a command.
            for text in set(_literals(ast.parse(source))) - flags:
                assert not flags & set(re.findall(r"--[\w-]+", text)), (path, text)
            assert set(re.findall(r"""spell\(f?['"]--(?:no-)?([\w-]+)['"]\)""", source)) & switches <= SWITCHES, path

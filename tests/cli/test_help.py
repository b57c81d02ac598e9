import re

import pytest
import typer.main

from c3t_stream.cli.application import application


def commands(command, words=()):
    yield pytest.param(command, words, id=" ".join(words) or "c3t")
    for name, each in getattr(command, "commands", {}).items():
        yield from commands(each, (*words, name))


def help_of(words, capsys):
    with pytest.raises(SystemExit) as ending:
        application([*words, "--help"], prog_name="c3t")
    assert ending.value.code == 0
    return capsys.readouterr().out


@pytest.mark.parametrize(("command", "words"), list(commands(typer.main.get_command(application))))
def test_help_has_every_flag_and_none_of_pythons_types(command, words, capsys):
    text = help_of(words, capsys)
    assert text.startswith(" ".join(["Usage: c3t", *words]))
    assert not re.search(r"<\w+>|list\[|\b(bool|BOOLEAN|TEXT|None)\b", text)
    for each in command.params:
        assert each.help
        assert each.param_type_name == "argument" or max(each.opts, key=len) in text


def test_a_value_is_named_by_what_it_is(capsys):
    text = " ".join(help_of(["link"], capsys).split())
    for shown in ("-o, --output FILE", "--snr DB", "--seed N", "--json Print", "uniform:LOW:HIGH"):
        assert shown in text

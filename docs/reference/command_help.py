"""The Sphinx directive ``command-help``, which writes a section from each command's own help."""

import inspect

import typer.main
from docutils import nodes
from sphinx.util.docutils import SphinxDirective

from trackfit.cli.app import app as program


def paragraphs(text):
    return [nodes.paragraph(text=part) for part in inspect.cleandoc(text).split("\n\n")]


def section_of(name, command):
    """Return a command's description, and its arguments as a list of definitions."""
    context = command.make_context(name, [], resilient_parsing=True)
    usage = " ".join(["trackfit", name, *command.collect_usage_pieces(context)])
    arguments = nodes.definition_list()
    for parameter in command.params:
        spelling, meaning = parameter.get_help_record(context)
        arguments += nodes.definition_list_item(
            "",
            nodes.term("", "", nodes.literal(text=spelling)),
            nodes.definition("", *paragraphs(meaning)),
        )
    return nodes.section(
        "",
        nodes.title(text=f"trackfit {name}"),
        nodes.literal_block(text=usage, language="text"),
        *paragraphs(command.help),
        arguments,
        ids=[f"trackfit-{name}"],
    )


class CommandHelp(SphinxDirective):
    def run(self):
        commands = typer.main.get_command(program).commands
        return [section_of(name, command) for name, command in commands.items()]


def setup(app):
    app.add_directive("command-help", CommandHelp)
    return {"parallel_read_safe": True}

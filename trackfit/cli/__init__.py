"""The command line.

``app`` lists the commands. They are defined in ``fitting``, ``ionization``, ``scan``, ``intervals``
and ``simulate``, and share the flags in ``options``. Before a command starts, ``guard`` checks its
files, whose kinds are in ``kinds``. ``process``, ``streams`` and ``workers`` deal with signals, the
standard streams and worker processes.
"""

__all__ = ["main"]


def main() -> None:
    """Run the command line."""
    from trackfit.cli.process import stopping_quietly, tune_process

    # The rest is imported within, so that even an early Ctrl-C is quiet.
    with stopping_quietly():
        tune_process()

        from trackfit.cli.app import app
        from trackfit.cli.streams import standard_streams

        with standard_streams():
            app(prog_name="trackfit")

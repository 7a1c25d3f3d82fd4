"""The command line: arguments in, a report out."""

__all__ = ["main"]


def main() -> None:
    """Run the command line."""
    from trackfit.cli.process import stopping_quietly

    # The rest is imported within, so that even an early Ctrl-C is quiet.
    with stopping_quietly():
        from trackfit.cli.process import tune_process

        tune_process()

        from trackfit.cli.app import app
        from trackfit.cli.streams import standard_streams

        with standard_streams():
            app(prog_name="trackfit")

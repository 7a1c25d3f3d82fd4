"""The tests run with the settings of the commands, which saves as much time here."""

from trackfit.cli.process import tune_process

tune_process()

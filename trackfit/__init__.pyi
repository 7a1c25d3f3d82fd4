# The public names. lazy-loader reads this file at run time, and takes relative imports only.
# "import name as name" tells a type checker that the name is exported.

from . import laws as laws
from . import plots as plots
from . import queues as queues
from .base.errors import InputError as InputError
from .base.version import __version__ as __version__
from .data.histograms import Histograms as Histograms
from .data.tracks import Tracks as Tracks
from .diagnostics.compare import compare as compare
from .diagnostics.comparison import Comparison as Comparison
from .diagnostics.goodness import GoodnessOfFit as GoodnessOfFit
from .diagnostics.goodness import goodness_of_fit as goodness_of_fit
from .inference.bayes.posterior import Posterior as Posterior
from .inference.bayes.sampling import sample as sample
from .inference.fit_result import Fit as Fit
from .inference.fitting import fit as fit
from .inference.likelihood import Likelihood as Likelihood
from .inference.nonparametric import fit_nonparametric as fit_nonparametric
from .inference.nonparametric_result import Nonparametric as Nonparametric
from .io.intervals import scan_intervals as scan_intervals
from .io.reading import read as read
from .io.writing import write as write
from .model.track_model import TrackModel as TrackModel
from .per_track.calibration import Calibration as Calibration
from .per_track.calibration import calibrate as calibrate
from .per_track.density import ionization as ionization
from .per_track.estimators import classical as classical
from .per_track.identification import identify as identify
from .per_track.planning import plan as plan
from .per_track.regression import regress as regress
from .photo.overlay import overlay as overlay
from .photo.result import PhotoScan as PhotoScan
from .photo.scanning import scan as scan
from .report.page import write_report as write_report
from .results.estimates import Estimate as Estimate
from .results.loading import load as load

from .analyses.encoding.api import EncodingModel as EncodingModel
from .analyses.encoding.api import load_encoding as load_encoding
from .analyses.glm.api import fit_glm as fit_glm
from .analyses.glm.api import write_design as write_design
from .analyses.loading import load_fit as load_fit
from .analyses.microprobe.api import ProbeMap as ProbeMap
from .analyses.microprobe.api import probe_map as probe_map
from .analyses.prf.api import fit_prf as fit_prf
from .analyses.prf.fitted import PrfFit as PrfFit
from .core.errors import BidsPrfError as BidsPrfError
from .core.errors import BidsPrfWarning as BidsPrfWarning
from .prf.model import Parameter as Parameter
from .prf.own.base import PrfModel as PrfModel
from .results.reader import StoredFit as StoredFit
from .results.result import FitResult as FitResult

__version__: str

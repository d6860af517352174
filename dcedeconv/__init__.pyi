from .cohort.batch import batch as batch
from .conversions import convert as convert
from .conversions import map_t1 as map_t1
from .curves import fit_table as fit_table
from .deconvolution.bayes.model import BayesLaguerre as BayesLaguerre
from .deconvolution.fit import Fit as Fit
from .deconvolution.penalized import PenalizedLaguerre as PenalizedLaguerre
from .deconvolution.svd import Tikhonov as Tikhonov
from .deconvolution.svd import TruncatedSVD as TruncatedSVD
from .enhancement.t1 import fit_t1 as fit_t1
from .errors import DcedeconvError as DcedeconvError
from .errors import InputError as InputError
from .errors import OutputError as OutputError
from .errors import SettingsError as SettingsError
from .kinetics.models import ExtendedTofts as ExtendedTofts
from .kinetics.models import Patlak as Patlak
from .kinetics.models import Tofts as Tofts
from .maps import Status as Status
from .motion.registration import Registration as Registration
from .motion.registration import register as register
from .pipeline import run as run
from .pooling.pool import pool as pool
from .result import Result as Result
from .result import load as load
from .settings import Settings as Settings

__version__: str

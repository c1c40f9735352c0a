# The public names. Type checkers read this file, and so does lazy_loader when the package loads.
from . import plot as plot
from ._errors import ComputationError as ComputationError
from ._errors import InputError as InputError
from ._errors import ResultWarning as ResultWarning
from ._explorer.server import explore as explore
from ._model.game import Game as Game
from ._model.labels import regime_code as regime_code
from ._model.strategies import strategies as strategies
from ._results.files import load as load
from ._results.files import save as save
from ._solvers.structure import Attractor as Attractor
from ._solvers.structure import Bifurcation as Bifurcation
from ._solvers.structure import Equilibrium as Equilibrium
from ._solvers.structure import Line as Line
from ._studies.analysis import analyze as analyze
from ._studies.basins import basins as basins
from ._studies.basins import boundary as boundary
from ._studies.bifurcations import Bifurcations as Bifurcations
from ._studies.bifurcations import bifurcations as bifurcations
from ._studies.devices import DeviceReport as DeviceReport
from ._studies.devices import devices as devices
from ._studies.entry import entry as entry
from ._studies.finite import finite as finite
from ._studies.noise import noise as noise
from ._studies.orbit import orbit as orbit
from ._studies.report import Analysis as Analysis
from ._studies.scan import Estimate as Estimate
from ._studies.scan import estimate as estimate
from ._studies.scan import scan as scan
from ._studies.schedule import schedule as schedule
from ._studies.search.study import search as search
from ._studies.tables import table as table
from ._studies.traceable import cooperative_share as cooperative_share
from ._studies.traceable import payoffs as payoffs
from ._studies.traceable import vector_field as vector_field

__version__: str

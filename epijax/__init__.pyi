# The public names. lazy_loader reads this file at run time, and type checkers read it too.
from . import catalog as catalog
from .core.errors import AnalysisError as AnalysisError
from .core.errors import DataError as DataError
from .core.errors import EpijaxError as EpijaxError
from .core.errors import EpijaxWarning as EpijaxWarning
from .core.errors import ModelError as ModelError
from .core.errors import SolveError as SolveError
from .core.errors import StudyError as StudyError
from .core.flows import flow as flow
from .core.flows import infection as infection
from .core.model import Model as Model
from .core.model import model as model
from .core.schedules import Schedule as Schedule
from .core.schedules import steps as steps
from .core.wrap import wrap as wrap
from .solvers.simulate import simulate as simulate
from .solvers.trajectory import Trajectory as Trajectory

__version__: str

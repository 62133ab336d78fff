"""An evaluator for the part of MATLAB that case files use. It runs nothing outside itself."""

from pyflex.readers.matlab.interpreter import Workspace, run
from pyflex.readers.matlab.limits import MatlabError
from pyflex.readers.matlab.values import Matrix, Struct, Value

__all__ = ["MatlabError", "Matrix", "Struct", "Value", "Workspace", "run"]

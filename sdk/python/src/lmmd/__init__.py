"""A client for lmmd, the service that estimates latent Markov models. Start from `Client`."""

from ._client import Client, Dataset
from ._errors import Error, JobFailed, LmmdWarning, Problem, Unreachable
from ._jobs import Appended, Fit, Job
from ._tables import Table

__all__ = [
    "Appended", "Client", "Dataset", "Error", "Fit", "Job", "JobFailed", "LmmdWarning", "Problem", "Table",
    "Unreachable",
]

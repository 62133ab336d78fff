"""The one list of studies, and of the results that they return.

Defining either enters it here. Study files, the command line and the store look them up, and know
none by name.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


class Entry(NamedTuple):
    """`study` explains the fields."""

    function: Callable[..., Any]
    job: Any
    forwards: tuple[Callable[..., Any], str] | None
    points_key: str


STUDIES: dict[str, Entry] = {}  # by the function's name
RESULTS: dict[str, Any] = {}  # the classes, by their `kind`


def study(
    *,
    job: Any = None,
    forwards: tuple[Callable[..., Any], str] | None = None,
    points_key: str = "",
) -> Callable[[Function], Function]:
    """Lists a function of a network that returns a `Result`.

    Parameters
    ----------
    job
        The class of its `Job`, if it is cut into chunks. An unfinished run is rebuilt with it.
    forwards
        Another study that gets its other keywords, and the one keyword that it sets itself.
    points_key
        A key of study files that names a table, whose columns stand for `p_mw` and `q_mvar`.
    """

    def enter(function: Function) -> Function:
        STUDIES[function.__name__] = Entry(function, job, forwards, points_key)
        return function

    return enter

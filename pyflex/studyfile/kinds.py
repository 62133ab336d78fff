"""The studies that a file can name, and their arguments from its [study] table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Annotated, Any

import pydantic

from pyflex import readers
from pyflex.errors import listing, suggestion
from pyflex.network import Network
from pyflex.studies.area import area
from pyflex.studies.binding_limits import binding_limits
from pyflex.studies.capability.area import capability_area
from pyflex.studies.capability.comparison import compare_methods
from pyflex.studies.capability.penalty import PenaltySearch
from pyflex.studies.capability.setpoints import setpoint_distance
from pyflex.studies.configurations import configurations
from pyflex.studies.day.day_ahead import compare_storage, day_ahead
from pyflex.studies.day.regions import guaranteed_regions
from pyflex.studies.day.schedule import schedule
from pyflex.studies.dispatch import dispatch
from pyflex.studies.hosting.capacity import hosting_capacity, reconfigure
from pyflex.studies.hosting.pareto import pareto_curve
from pyflex.studies.hosting.sites import site_analysis
from pyflex.studies.offering.offer import offer
from pyflex.studies.power_flow import power_flow
from pyflex.studies.security import security
from pyflex.studies.sweep import sweep
from pyflex.studyfile.document import Document, Place
from pyflex.studyfile.inputs import Inputs, with_buses
from pyflex.studyfile.schema import File, arguments, parameters_of, validated

_ALL: tuple[Callable[..., Any], ...] = (
    power_flow,
    area,
    dispatch,
    sweep,
    offer,
    binding_limits,
    security,
    capability_area,
    setpoint_distance,
    compare_methods,
    guaranteed_regions,
    day_ahead,
    compare_storage,
    schedule,
    hosting_capacity,
    reconfigure,
    pareto_curve,
    site_analysis,
)
STUDIES = {function.__name__: function for function in _ALL}
# These hand their other keywords on to a second study, but for the one named.
_HANDED_ON: dict[str, tuple[Callable[..., Any], str]] = {
    "hosting_capacity": (reconfigure, "objective"),
    "compare_storage": (day_ahead, "storage"),
}
_NOT_IN_FILES = ("net", "area", "source", "store", "overwrite", "client", "shard", "progress")
_Bus = float | str
_Pair = Annotated[list[_Bus], pydantic.Field(min_length=2, max_length=2)]
# By a parameter's annotation. One name may stand for a list of one.
_LISTS: dict[str, tuple[Any, str]] = {
    "Iterable[BranchName]": (
        str | list[str | _Pair],
        'a list of branches, as in ["L3", [7, 8]]',
    ),
    "Iterable[BusName]": (_Bus | list[_Bus], 'a list of buses, as in [18, "Mill"]'),
    "Iterable[str]": (str | list[str], 'a list of names, as in ["Wind"]'),
    "Sequence[str]": (str | list[str], "a list of names, each between quotes"),
    "int | Sequence[int]": (int | list[int], "a whole number, or a list of them"),
}


def all_parameters(kind: str) -> dict[str, Any]:
    second, without = _HANDED_ON.get(kind, (STUDIES[kind], ""))
    return {
        name: own for name, own in parameters_of(second, STUDIES[kind]).items() if name != without
    }


def read_kind(document: Document, table: dict[str, Any]) -> str:
    kind = table.get("kind")
    if kind is None:
        near = suggestion("kind", table).replace("Did you mean", "It has")
        raise document.fault(["study"], f'kind is missing, as in kind = "sweep".{near}')
    if not isinstance(kind, str) or kind not in STUDIES:
        hint = suggestion(kind, STUDIES) or f" There are {listing(STUDIES, 30)}."
        raise document.fault(["study", "kind"], f"there is no study {kind!r:.60}.{hint}")
    return kind


def _arguments(
    document: Document, place: Place, given: Mapping[str, Any], parameters: Mapping[str, Any]
) -> dict[str, Any]:
    """With the shapes of lists checked too. Each study checks its own tables and series."""
    found = arguments(document, place, given, parameters)
    for key, value in found.items():
        if listed := _LISTS.get(str(parameters[key].annotation).removesuffix(" | None")):
            shape, words = listed
            try:
                pydantic.TypeAdapter(shape).validate_python(value, strict=True)
            except pydantic.ValidationError:
                cause = f"it must be {words}, not {value!r:.60}."
                raise document.fault((*place, key), cause) from None
    return found


def read_arguments(
    document: Document, inputs: Inputs, kind: str, table: dict[str, Any], net: Network
) -> dict[str, Any]:
    def file(*place: str, given: Any) -> File:
        found: File = validated(document, File, given, ("study", *place))
        return found

    given = {key: value for key, value in table.items() if key != "kind"}
    parameters = {
        name: own for name, own in all_parameters(kind).items() if name not in _NOT_IN_FILES
    }
    if kind == "schedule" and "requests" in given:
        if given.keys() & {"p_mw", "q_mvar"}:
            raise document.fault(["study", "requests"], "give either requests, or p_mw and q_mvar.")
        with document.at("study", "requests"):
            requests = inputs.read(
                readers.read_points, file("requests", given=given.pop("requests"))
            )
        given |= requests.to_dict("list")
    given = _arguments(document, ["study"], given, parameters)
    for key, value in given.items():
        with document.at("study", key):
            given[key] = value = with_buses(net, value, key)
            named = isinstance(value, str) or (
                isinstance(value, dict) and isinstance(value.get("file"), str)
            )
            if key in ("points", "dispatch") and named:
                given[key] = inputs.read(
                    readers.read_points if key == "points" else readers.read_dispatch,
                    file(key, given=value),
                )
            elif key == "scenarios":
                files = validated(document, dict[str, Any], value, ("study", key))
                given[key] = {
                    name: inputs.scenario(own, ("study", key, name)) for name, own in files.items()
                }
            elif key == "search" and isinstance(value, dict):
                given[key] = PenaltySearch(
                    **arguments(document, ("study", key), value, parameters_of(PenaltySearch))
                )
            elif (
                key == "configurations"
                and isinstance(value, dict)
                and not all(isinstance(own, dict) for own in value.values())
            ):
                known = {
                    name: own
                    for name, own in parameters_of(configurations).items()
                    if name != "net"
                }
                given[key] = configurations(
                    net, **_arguments(document, ("study", key), value, known)
                )
    return given

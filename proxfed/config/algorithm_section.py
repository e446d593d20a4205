"""The `algorithm` section of a config."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, JsonValue

from proxfed.config.fields import AnyCase, Auto, Count, NameOrReference, NotBoolean, Positive, Probability, Section

_SHAPES = ("ring", "grid", "complete", "random")


def _pairs_of_names(graph: Any) -> Any:
    if not isinstance(graph, list):
        return graph
    # The clients of one split file have numbers for names.
    return [
        [str(end) if type(end) is int else end for end in edge] if isinstance(edge, list) else edge for edge in graph
    ]


def _graph(graph: Any) -> Any:
    def is_edge(edge: Any) -> bool:
        return isinstance(edge, list) and len(edge) == 2 and all(isinstance(end, str) for end in edge)

    if graph in _SHAPES or (isinstance(graph, list) and all(map(is_edge, graph))):
        return graph
    raise ValueError(f"should be {', '.join(_SHAPES)}, or a list of pairs of clients such as [[0, 1], [1, 2]]")


class AlgorithmSection(Section):
    name: NameOrReference = "scaffnew"
    stepsize: Positive | Auto = "auto"
    p: Probability | Auto = "auto"
    k: Count | Annotated[Literal["auto", "all"], AnyCase] = "auto"
    s: Count | Auto = "auto"
    chi: Positive | Auto = "auto"
    local_steps: Annotated[int, Field(ge=1, le=10**9), NotBoolean] | Auto = "auto"
    memory: Annotated[int, Field(ge=1, le=1000), NotBoolean] | Auto = "auto"
    anderson: Annotated[int, Field(ge=0, le=200), NotBoolean] = 0
    batch_size: Count | None = None
    coupling: Positive | Auto = "auto"
    graph: Annotated[Any, AnyCase, BeforeValidator(_pairs_of_names), AfterValidator(_graph)] = "ring"
    sampling: Annotated[Literal["uniform", "importance"], AnyCase] = "uniform"
    schedule: Annotated[Literal["constant", "decreasing"], AnyCase] = "constant"
    # A plug-in's parameters that have no key above.
    options: dict[str, JsonValue] | None = None

    def given(self) -> dict[str, Any]:
        """The parameters that are not left to the theorem."""
        return self.model_dump(exclude={"name", "batch_size", "options"}, exclude_defaults=True) | (self.options or {})

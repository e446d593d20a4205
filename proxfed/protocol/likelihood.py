"""The terms of a likelihood as one vector, which is a plain sum over the clients. Matrices go as their upper halves."""

import numpy as np

from proxfed.aggregation.reductions import Aggregation, Sum
from proxfed.arrays import EMPTY, Floats
from proxfed.models.likelihood import LikelihoodTerms
from proxfed.models.model_file import ModelLayout
from proxfed.protocol.messages import Likelihood, ProtocolError

FIELD = "likelihood"


def basis_of(request: Likelihood, layout: ModelLayout) -> Floats | None:
    columns = layout.dimension // layout.outputs
    if len(request.basis) % columns or len(request.basis) > columns**2:
        raise ProtocolError("a basis does not fit the model's columns")
    return request.basis.reshape(columns, -1) if len(request.basis) else None


def dimension_of(request: Likelihood, layout: ModelLayout) -> int:
    basis = basis_of(request, layout)
    return layout.dimension if basis is None else layout.outputs * int(basis.shape[1])


def length_of(request: Likelihood, layout: ModelLayout) -> int:
    dimension = dimension_of(request, layout)
    return 2 + dimension + (1 + request.with_products) * dimension * (dimension + 1) // 2


def likelihood_aggregation(length: int) -> Aggregation:
    return Aggregation({FIELD: Sum(length, wide=True)}, lambda clients, vectors: {FIELD: np.asarray(vectors)})


def as_vector(terms: LikelihoodTerms, with_products: bool) -> Floats:
    matrices = [terms.information, terms.score_products][: 1 + with_products]
    upper = np.triu_indices(len(terms.score))
    return np.concatenate([[terms.log_likelihood, terms.weight], terms.score, *(each[upper] for each in matrices)])


def from_vector(vector: Floats, dimension: int) -> LikelihoodTerms:
    (rows, columns), score, matrices = np.triu_indices(dimension), vector[2 : 2 + dimension], [EMPTY, EMPTY]
    for number, half in enumerate(vector[2 + dimension :].reshape(-1, len(rows))):
        matrices[number] = matrix = np.empty((dimension, dimension))
        matrix[rows, columns] = matrix[columns, rows] = half
    return LikelihoodTerms(float(vector[0]), score, matrices[0], matrices[1], float(vector[1]))

"""One client: its rows, and what it says about them during set-up and evaluation."""

from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from proxfed.arrays import Floats
from proxfed.checkpoint.shard_folder import ShardFolder, expand_home
from proxfed.client.error_attribution import AttributedObjective, AttributeErrors
from proxfed.data.partition import hold_out
from proxfed.data.readers import read_file
from proxfed.data.schema.agreement import Description, Schema, describe
from proxfed.data.schema.scaling import Moments, moments
from proxfed.data.synthetic import random_quadratic
from proxfed.data.table import Table
from proxfed.models.building import HeldOut, objectives
from proxfed.models.local import LocalObjective
from proxfed.models.metrics import ScoredRows
from proxfed.models.model_file import ModelLayout
from proxfed.models.quadratic import QuadraticObjective
from proxfed.models.saved_model import SavedModel
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, pack, unpack
from proxfed.protocol.fit_messages import pack_fit, pack_histograms
from proxfed.protocol.setup_messages import unpack_read_options
from proxfed.user_code import UserCode

# The client's own file, its rows, or None if it generates its function.
DataSource: TypeAlias = Path | Table | None


class Client:
    # Its function as the method sees it, and as evaluations do.
    f: LocalObjective
    _exact: LocalObjective

    def __init__(self, position: int, source: DataSource, parts: ShardFolder | None) -> None:
        """Without `parts`, the server keeps this client's parts of the checkpoints."""
        self.position, self._source, self.parts = position, source, parts
        self.blame = AttributeErrors(position)
        self.held_out: HeldOut | None = None

    def describe(self, request: pb.Describe) -> Description:
        table = self._source
        if table is None:
            raise ProtocolError("the server asks for a table, and this client has none")
        if isinstance(table, Path):
            table = read_file(expand_home(table), replace(unpack_read_options(request), purpose="site"))
        self._train, self._test = hold_out(table, request.test_fraction, request.seed, self.position)
        return replace(describe(self._train, request.loss), digest=table.digest())

    def moments(self, schema: Schema) -> Moments:
        return moments(schema.align(self._train))

    def build(self, layout: ModelLayout, code: UserCode, request: pb.Build) -> None:
        self._exact, f = objectives(self._train, layout, code, request.weight, request.l2, request.batch_size)
        self.f = AttributedObjective(f, self.position)
        if self._test is not None:
            self.held_out = HeldOut.of(self._test, layout, code)

    def generate(self, request: pb.Generate) -> None:
        L, mu = request.smoothness, request.convexity
        A, b = random_quadratic(request.seed, self.position, request.dimension, L, mu)
        self._exact = self.f = AttributedObjective(QuadraticObjective(A, b, L, mu), self.position)

    def score(self, x: Floats, with_accuracy: bool) -> pb.Scores.Score:
        score = pb.Scores.Score(value=self._exact.value(x), gradient=pack(self._exact.gradient(x)))
        if with_accuracy:
            score.correct = self._exact.correct(x)
            if self.held_out:
                score.test_correct, score.test_loss = self.held_out.loss.correct(x), self.held_out.loss.value(x)
        return score

    def assess(self, model: SavedModel, request: pb.Assess) -> pb.Scores.Score:
        """Summaries only: no row's score leaves."""
        wanted = {field.name: bins for field, bins in request.ListFields()}
        fits, outputs = {}, model.schema.task.outputs
        for part, table in (("training", self._train), ("test", self._test)):
            if table is None or not len(table):
                continue
            if not wanted:
                fits[part] = pack_fit(ScoredRows.of(model, table).fit())
            elif part in wanted:
                centre, scale = unpack(wanted[part].centre, outputs), unpack(wanted[part].scale, outputs)
                fits[part] = pack_histograms(ScoredRows.of(model, table).histograms(centre, scale))
        return pb.Scores.Score(fits=pb.Fits(**fits))

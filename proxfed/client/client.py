"""One client: its rows, and what it says about them during set-up and evaluation."""

from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from proxfed.arrays import Floats
from proxfed.client.blame import Blame, BlamedObjective
from proxfed.client.parts import PartFolder, expand_home
from proxfed.data.figures import ScoredRows
from proxfed.data.model_file import Layout
from proxfed.data.partition import hold_out
from proxfed.data.readers import read_file
from proxfed.data.saved_model import SavedModel
from proxfed.data.scaling import Moments, moments
from proxfed.data.schema import Description, Schema, describe
from proxfed.data.shard import HeldOut, objectives
from proxfed.data.synthetic import random_quadratic
from proxfed.data.table import Table
from proxfed.objectives.local import LocalObjective
from proxfed.objectives.quadratic import Quadratic
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, pack, unpack
from proxfed.protocol.fit_messages import pack_fit, pack_histograms
from proxfed.protocol.setup_messages import unpack_read_options
from proxfed.user_code import UserCode

# The client's own file, its rows, or None if it generates its function.
Source: TypeAlias = Path | Table | None


class Client:
    # Its function as the method sees it, and as evaluations do.
    f: LocalObjective
    _exact: LocalObjective

    def __init__(self, position: int, source: Source, parts: PartFolder | None) -> None:
        """Without `parts`, the server keeps this client's parts of the checkpoints."""
        self.position, self._source, self.parts = position, source, parts
        self.blame = Blame(position)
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

    def build(self, layout: Layout, code: UserCode, request: pb.Build) -> None:
        self._exact, f = objectives(self._train, layout, code, request.weight, request.l2, request.batch_size)
        self.f = BlamedObjective(f, self.position)
        if self._test is not None:
            self.held_out = HeldOut.of(self._test, layout, code)

    def generate(self, request: pb.Generate) -> None:
        L, mu = request.smoothness, request.convexity
        A, b = random_quadratic(request.seed, self.position, request.dimension, L, mu)
        self._exact = self.f = BlamedObjective(Quadratic(A, b, L, mu), self.position)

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

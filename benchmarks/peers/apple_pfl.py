"""FedAvg with one local step in Apple's pfl, in one process.

The model is plain NumPy, on pfl's most general classes: those for neural networks copy and restore it for each user.
"""

import sys

import numpy as np
from pfl.aggregate.simulate import SimulatedBackend
from pfl.algorithm.base import FederatedAlgorithm
from pfl.common_types import Population
from pfl.context import CentralContext
from pfl.data.dataset import Dataset
from pfl.data.federated_dataset import FederatedDataset
from pfl.data.sampling import get_user_sampler
from pfl.hyperparam.base import AlgorithmHyperParams, ModelHyperParams
from pfl.metrics import Metrics
from pfl.model.base import Model
from pfl.stats import MappedVectorStatistics

from peers.shards import Shard
from peers.trial import Recorder, Trial


class User(Dataset):
    def __init__(self, shard: Shard) -> None:
        super().__init__((shard.rows,))
        self.shard, self._length = shard, shard.rows.shape[0]

    def __len__(self) -> int:
        return self._length


class Weights(Model):
    def __init__(self, trial: Trial) -> None:
        self.x, self._recorder = np.zeros(trial.dimension), Recorder(trial)

    def apply_model_update(self, statistics: MappedVectorStatistics) -> tuple["Weights", Metrics]:
        self.x += statistics["x"]
        self._recorder.end_round(self.x)
        return self, Metrics()


class Averaging(FederatedAlgorithm):
    def __init__(self, trial: Trial) -> None:
        super().__init__()
        self._trial = trial

    def get_next_central_contexts(
        self,
        model: Weights,
        iteration: int,
        algorithm_params: AlgorithmHyperParams,
        model_train_params: ModelHyperParams,
        model_eval_params: ModelHyperParams | None = None,
    ) -> tuple[tuple[CentralContext] | None, Weights, Metrics]:
        if iteration == self._trial.rounds:
            return None, model, Metrics()
        context = CentralContext(
            current_central_iteration=iteration,
            do_evaluation=False,
            cohort_size=self._trial.clients,
            population=Population.TRAIN,
            algorithm_params=algorithm_params,
            model_train_params=model_train_params,
            model_eval_params=model_eval_params,
            seed=0,
        )
        return (context,), model, Metrics()

    def simulate_one_user(
        self, model: Weights, user_dataset: User, central_context: CentralContext
    ) -> tuple[MappedVectorStatistics, Metrics]:
        return MappedVectorStatistics({"x": -self._trial.stepsize * user_dataset.shard.gradient(model.x)}), Metrics()

    def process_aggregated_statistics(
        self,
        central_context: CentralContext,
        aggregate_metrics: Metrics,
        model: Weights,
        statistics: MappedVectorStatistics,
    ) -> tuple[Weights, Metrics]:
        statistics.average()
        return model.apply_model_update(statistics)


def main(trial: Trial) -> None:
    users = [User(trial.shard(client)) for client in range(trial.clients)]
    # This sampler goes through the users in turn, so a cohort of their number has each of them once.
    data = FederatedDataset(users.__getitem__, get_user_sampler("minimize_reuse", range(trial.clients)))
    backend = SimulatedBackend(data, data)
    Averaging(trial).run(
        AlgorithmHyperParams(), backend, Weights(trial), ModelHyperParams(), send_metrics_to_platform=False
    )


if __name__ == "__main__":
    main(Trial.load(sys.argv[1]))

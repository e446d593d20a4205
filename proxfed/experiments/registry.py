"""The experiments, by name."""

from proxfed.errors import InputError, suggestion
from proxfed.experiments import (
    fused_lasso,
    group_lasso,
    pca_lasso,
    proxskip,
    smpm_federated,
    smpm_sampling,
    smpm_stepsizes,
)
from proxfed.experiments.base import Experiment

EXPERIMENTS = {
    "proxskip-stepsizes": proxskip.STEPSIZES,
    "proxskip-p": proxskip.PROBABILITY,
    "proxskip-stochastic": proxskip.STOCHASTIC,
    "proxskip-clients": proxskip.CLIENT_COUNTS,
    "smpm-sampling": smpm_sampling.EXPERIMENT,
    "smpm-stepsizes": smpm_stepsizes.EXPERIMENT,
    "smpm-federated": smpm_federated.EXPERIMENT,
    "pca-lasso": pca_lasso.EXPERIMENT,
    "group-lasso": group_lasso.EXPERIMENT,
    "fused-lasso": fused_lasso.EXPERIMENT,
}


def experiment_named(name: str) -> Experiment:
    if name not in EXPERIMENTS:
        raise InputError(f"{name!r} is not an experiment; {suggestion(name, EXPERIMENTS)}")
    return EXPERIMENTS[name]

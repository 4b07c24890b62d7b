"""Well-known extremum seekers, wired from blocks."""

from seekblocks.diagrams.schemes.brackets import bounded_rate_seeker, lie_bracket_seeker
from seekblocks.diagrams.schemes.classic import (
    classic_seeker,
    fixed_time_gradient_seeker,
    momentum_seeker,
    newton_seeker,
    sign_seeker,
)
from seekblocks.diagrams.schemes.ditherless import perturb_and_observe, sliding_mode_seeker
from seekblocks.diagrams.schemes.estimators import gradient_estimator, hessian_estimator
from seekblocks.diagrams.schemes.fast import kalman_seeker, pi_seeker, prescribed_time_seeker
from seekblocks.diagrams.schemes.games import distributed_seeker, nash_seeker
from seekblocks.diagrams.schemes.hybrid import accelerated_seeker, event_triggered_seeker
from seekblocks.diagrams.schemes.networks import network
from seekblocks.diagrams.schemes.probing import predictor_seeker, stochastic_seeker, unbiased_seeker
from seekblocks.diagrams.schemes.safety import constrained_seeker, safe_seeker
from seekblocks.diagrams.schemes.seeker import extremum_seeker
from seekblocks.diagrams.schemes.spectra import frequencies
from seekblocks.diagrams.schemes.swapping import with_law

__all__ = [
    "accelerated_seeker",
    "bounded_rate_seeker",
    "classic_seeker",
    "constrained_seeker",
    "distributed_seeker",
    "event_triggered_seeker",
    "extremum_seeker",
    "fixed_time_gradient_seeker",
    "frequencies",
    "gradient_estimator",
    "hessian_estimator",
    "kalman_seeker",
    "lie_bracket_seeker",
    "momentum_seeker",
    "nash_seeker",
    "network",
    "newton_seeker",
    "perturb_and_observe",
    "pi_seeker",
    "predictor_seeker",
    "prescribed_time_seeker",
    "safe_seeker",
    "sign_seeker",
    "sliding_mode_seeker",
    "stochastic_seeker",
    "unbiased_seeker",
    "with_law",
]

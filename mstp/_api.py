"""The public names of `mstp`."""

from mstp import scenarios
from mstp.clustered import Interval, clustered_ratio
from mstp.core.inference import JointTest
from mstp.core.work import Callback, Memo, Progress, cluster
from mstp.effects import effect, moderation
from mstp.effects.arms import ArmRule, Arms
from mstp.effects.moderators import stage_differences
from mstp.effects.survival import kaplan_meier, restricted_times
from mstp.errors import Cancelled, InputError
from mstp.evaluation.evaluator import Evaluator, evaluate, reassess
from mstp.evaluation.overlap import effective_sizes
from mstp.evaluation.paper import PaperEstimate, paper_estimate
from mstp.evaluation.path import SparsityPath, sparsity_path
from mstp.evaluation.placebo import Placebo, placebo_test
from mstp.evaluation.result import (
    Check,
    Comparison,
    Evaluation,
    Knowledge,
    KnownEffect,
    Overlap,
    Remedy,
    Sensitivity,
    ThresholdRule,
)
from mstp.evaluation.thresholds import BORDERLINE, FEWEST_EFFECTIVE, IMBALANCE, LARGEST_SHARE
from mstp.evaluation.wording import CheckRow, Explanation, Terms, explain, methods_paragraph
from mstp.excursion import EffectEstimates, ExcursionEffect
from mstp.learner import PolicyLearner
from mstp.published.pearl import pearl
from mstp.rule import Rule
from mstp.storage import from_plain, to_plain
from mstp.trajectories import Trajectories
from mstp.value import policy_value

__all__ = [
    "BORDERLINE",
    "FEWEST_EFFECTIVE",
    "IMBALANCE",
    "LARGEST_SHARE",
    "ArmRule",
    "Arms",
    "Callback",
    "Cancelled",
    "Check",
    "CheckRow",
    "Comparison",
    "EffectEstimates",
    "Evaluation",
    "Evaluator",
    "ExcursionEffect",
    "Explanation",
    "InputError",
    "Interval",
    "JointTest",
    "Knowledge",
    "KnownEffect",
    "Memo",
    "Overlap",
    "PaperEstimate",
    "Placebo",
    "PolicyLearner",
    "Progress",
    "Remedy",
    "Rule",
    "Sensitivity",
    "SparsityPath",
    "Terms",
    "ThresholdRule",
    "Trajectories",
    "cluster",
    "clustered_ratio",
    "effect",
    "effective_sizes",
    "evaluate",
    "explain",
    "from_plain",
    "kaplan_meier",
    "methods_paragraph",
    "moderation",
    "paper_estimate",
    "pearl",
    "placebo_test",
    "policy_value",
    "reassess",
    "restricted_times",
    "scenarios",
    "sparsity_path",
    "stage_differences",
    "to_plain",
]

"""Episodes to policy, intervals, value and verdict."""

from mstp import scenarios
from mstp.core.inference import JointTest
from mstp.core.work import cluster
from mstp.errors import Cancelled, InputError
from mstp.learner import PolicyLearner
from mstp.rule import Rule
from mstp.trajectories import Trajectories
from mstp.value import policy_value

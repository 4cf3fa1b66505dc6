"""Every threshold behind a verdict, with its reason. None of them enters the interval's formula."""

# Overlap, at every stage.
FEWEST_EFFECTIVE = 15  # Effective episodes. With fewer, a mean of skewed terms is far from normal.
LARGEST_SHARE = 0.2  # Of the total weight. With more, one episode decides the answer.
WEIGHT_DRIFT = 0.25  # Of the mean weight from 1. Rules that exploit a rare placebo average 0.3 to 0.7.
IMBALANCE = 0.25  # SD by which the weights shift a starting feature: the limit for adjustment in Rubin (2001).
RARE_ACTION = 0.02  # An action with a lower logged probability is valued by the Q model alone ...
MOST_UNSUPPORTED = 0.05  # ... so the rule may move no more than this share of decisions to one.

# Truncation of the weights.
FEW_EFFECTIVE, FEW_SHARE = 50, 0.1  # Full weights are given up when they rest on fewer episodes than both.
AMPLE_EFFECTIVE = 75  # Truncated weights pay in bias, so they must buy clearly more episodes than that.
OLDER_VARIANCE = 2.0  # Of the log weights that test the truncation. It leaves e⁻² of the episodes effective.

# Comparability of treated and untreated decisions.
LARGEST_GAP = 0.1  # SD between the weighted groups: the usual limit for balance (Austin 2009).
GIVEAWAY = 0.9  # Kolmogorov-Smirnov distance in one feature, at which the groups share a tenth of their range.
MOST_CLIPPED = 0.2  # Share of clipped probabilities. Clipping is meant for a few outliers.
LEAST_UNEXPLAINED = 0.25  # Share of the action's variance that the features leave. All comparisons come from it.
FEWEST_DIFFERING = 0.5  # Of the look-alike episodes that chance would set apart. Rough probabilities cannot halve it.

# Missing outcomes.
MOST_LOST_GAP = 0.02  # Between the actions' shares of lost rewards. Beyond it, no loss is taken to be random.
MOST_MISSING, MOST_MISSING_GAP = 0.5, 0.1  # A harm that is missing more often, or more unevenly, could hide a rise.
FEWEST_EVENTS = 10  # Episodes with a harm: the textbook count at which a normal limit for a rate can be used.

# Bias that the data hint at.
BIAS_MULTIPLE = 2.0  # A linear correction finds only part of a bias, so the gain must survive twice what is found.
UNADJUSTED_SHARE = 0.5  # Of the non-linear confounding that was removed: as if the models had missed a third of it.
FEWEST_AT_A_STAGE = 30  # Decisions for the regression on earlier rewards: five for each of its six terms.
RUNAWAY = 2.0  # The Q model's held-out error over the rewards' spread. Predicting the mean gives 1.

# Chance. A sound analysis faces about ten tests, and should seldom fail any.
FALSE_ALARM = 0.001  # Of a check, over all the stages and features that it looks at.
CLEAR_LEVEL = 0.99  # At which a single estimated bias, or a gap in missing outcomes, is beyond chance.
ACROSS_SUBJECTS = 0.05  # An imbalance must also recur across subjects, since the interval allows for their habits.

# Reading the result.
WRONG_WAY = 0.1  # Correlation of the rule's score with a feature against its known sign: Cohen's "small".
BORDERLINE = 0.25  # A limit within this many half-widths of zero, about half a standard error, is borderline.
DECISIVE = 4.0  # Half-widths from zero, about eight standard errors, beyond which no other split is tried.
POWER = 0.8  # The customary power, for the forecast of the data needed.
MOST_DATA = 100.0  # A gain that takes more than this many times the data cannot be told from none.

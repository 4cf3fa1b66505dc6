"""What both methods share: the stage-by-stage arrays, the value estimate and the nuisance models."""

"""What a trial or a cohort adds to an analysis: its arms, censored times, stages and descriptive tables."""

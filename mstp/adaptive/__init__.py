"""The default method: a shrunken model of the treatment's effect, its best sparse rule, and debiased intervals."""

"""The default method: a regression start, an adaptive penalty, exact derivatives and a batched bootstrap."""

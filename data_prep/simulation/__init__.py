"""Simulated people on the Hovorka model: a trial of corrections, and everyday life. No real person is in it."""

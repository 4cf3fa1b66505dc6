"""A simulated micro-randomised trial of correction boluses, on the Hovorka model. No real person is in it."""

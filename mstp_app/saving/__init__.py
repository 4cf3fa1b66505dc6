"""The .mstp file: writing it, opening it, and bringing older versions up to date."""

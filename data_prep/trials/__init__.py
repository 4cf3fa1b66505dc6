"""Ready episode tables, from any micro-randomised trial. Nothing here knows of diabetes."""

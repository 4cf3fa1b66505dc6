"""A person's summary on one printed page. Only `page.summary_pdf` loads the PDF library."""

PAPERS = {"A4": (595.28, 841.89), "Letter": (612.0, 792.0)}
"""Width and height in points."""

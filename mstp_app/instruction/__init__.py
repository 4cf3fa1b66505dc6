"""An instruction that a clinician can follow, and what it would add to a day: see docs/instruction.md."""

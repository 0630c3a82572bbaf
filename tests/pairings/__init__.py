"""Every pairing of the parts of a study, on a strip of aquifer whose answers are known."""

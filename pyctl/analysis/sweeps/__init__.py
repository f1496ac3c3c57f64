"""Many runs of a study: over a grid of its keys, and over random draws."""

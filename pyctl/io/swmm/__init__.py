"""From an EPA SWMM model to a study."""

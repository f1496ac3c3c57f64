"""A model that keeps in step with the real channel, and looks ahead. It commands nothing."""

"""The controller protocol, and the sampled PI controller that pyctl designs."""

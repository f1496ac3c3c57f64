"""The sampled control laws."""

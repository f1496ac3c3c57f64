"""The plant, loop shaping, sequential design and verification."""

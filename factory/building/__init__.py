"""references → plan → [search levels → distort → score → shard] → fuse."""

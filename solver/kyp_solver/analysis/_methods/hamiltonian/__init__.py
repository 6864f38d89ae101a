"""The gain of one plant, and a P that shows it, in floating point. Nothing here is a proof."""

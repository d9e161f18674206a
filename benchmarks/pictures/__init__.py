"""Draws the manual's pictures, in docs/images: `make pictures`."""

from benchmarks.pictures import charts, diagrams

PICTURES = {
    "three-ways.svg": diagrams.three_ways,
    "per-user-and-pools.svg": diagrams.per_user_and_pools,
    "timeline.svg": diagrams.timeline,
    "error-and-size.svg": charts.error_and_size,
    "speed.svg": charts.speed,
}

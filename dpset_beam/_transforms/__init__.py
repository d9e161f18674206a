"""The PTransforms: Beam wiring around the library."""

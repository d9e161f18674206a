"""Differentially private set membership records for Apache Beam."""

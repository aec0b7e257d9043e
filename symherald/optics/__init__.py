"""Gaussian states, gates, channels, covariances and meshes. Nothing here knows of detection."""

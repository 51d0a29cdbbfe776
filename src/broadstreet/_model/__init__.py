"""The disease: transmission, delays and tests."""

"""The same engines on Dask, as the extra `cluster`."""

"""Data that is read a partition at a time: PyArrow datasets, Polars queries and Dask."""

"""The kernels that replay requests on a trace, from caches that stand still."""

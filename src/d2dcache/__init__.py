"""Plan paid device-to-device caching."""

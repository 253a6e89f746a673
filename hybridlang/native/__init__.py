"""From a request to a loaded library: the C compiler, the cache, and the binding to the runtime."""

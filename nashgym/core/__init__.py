"""What every layer uses: instances, specs, registries, errors, limits and plain text."""

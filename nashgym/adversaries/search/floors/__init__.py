"""The search for a lottery over instances that is hard for every allocator at once."""

"""Online allocators: one file each, registered in `base.ALLOCATORS`."""

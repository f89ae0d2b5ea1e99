"""An independent re-check in rational arithmetic. It restates the allocators on purpose."""

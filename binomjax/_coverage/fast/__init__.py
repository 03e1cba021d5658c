"""Routes that exist only for speed. Each is tested against the plain one."""

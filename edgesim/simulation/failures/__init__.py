"""When parts are down, and where requests go meanwhile."""

"""When requests are sent, where they go, and how much work they bring."""

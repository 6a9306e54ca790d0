"""First plans, and the LRU baseline."""
